// Enough of CUDA C++ for g++ to compile the product's kernels and run them on one CPU thread.
//
// Blocks run one after another. A block's threads take turns, each until it returns or reaches a
// barrier, so shared memory can be static and atomics plain. The order of both can be reversed,
// which changes the result of a kernel that has a race.

#include <ucontext.h>

#include <algorithm>
#include <cassert>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>

#define __device__ inline __attribute__((always_inline))
#define __global__
#define __shared__ static

struct Index {
    unsigned x, y;
};
static Index threadIdx, blockIdx, blockDim;

using std::max;
using std::min;

template <typename T>
T atomicAdd(T* total, T value) {
    static_assert(std::is_integral_v<T>, "a sum of floats would depend on the order of threads");
    return std::exchange(*total, *total + value);
}

// The C library's are calls, since they give NaN a meaning. Here a NaN should show.
#define fmaxf std::max<float>
#define fminf std::min<float>

inline int atomicMax(int* highest, int value) {
    return std::exchange(*highest, max(*highest, value));
}

inline int __float_as_int(float value) {
    int bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
}

namespace emulation {

constexpr unsigned MOST_THREADS = 1024, STACK_BYTES = 32 << 10;

// A stack for each thread that waits at a barrier.
struct Fiber {
    void* place[5];
    bool started, waiting;
};
static Fiber fibers[MOST_THREADS], scheduler, *running;
alignas(16) static char stacks[MOST_THREADS][STACK_BYTES];

static void (*run_thread)(void**);
static void** arguments;
static unsigned threads, next_thread;
static bool backwards;

static void require(bool holds, const char* rule) {
    if (holds) return;
    std::fprintf(stderr, "%s\n", rule);
    std::abort();
}

// swapcontext makes a system call each time, and the sanitizer misreads a jump between stacks.
// noipa keeps callers from assuming that a jump spares their scratch registers.
#define JUMPS __attribute__((noipa, no_sanitize("address", "undefined")))

JUMPS static void jump(Fiber* to) { __builtin_longjmp(to->place, 1); }

JUMPS static void hand_over(Fiber* from, Fiber* to) {
    if (!__builtin_setjmp(from->place)) jump(to);
}

// Runs the threads that have not begun, until one of them has to wait.
static void serve() {
    Fiber* const self = running;
    for (;;) {
        while (next_thread < threads) {
            const unsigned n = backwards ? threads - ++next_thread : next_thread++;
            threadIdx = {n % blockDim.x, n / blockDim.x};
            run_thread(arguments);
        }
        hand_over(self, &scheduler);
    }
}

JUMPS static void resume(unsigned n) {
    running = &fibers[n];
    if (running->started) return hand_over(&scheduler, running);
    running->started = true;
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks[n], 0, STACK_BYTES};
    makecontext(&context, serve, 0);
    if (!__builtin_setjmp(scheduler.place)) setcontext(&context);
}

static void run_block() {
    unsigned used = 0;
    for (next_thread = 0; next_thread < threads;) resume(used++);
    const auto is_waiting = [](const Fiber& fiber) { return fiber.waiting; };
    while (const unsigned waiting = std::count_if(fibers, fibers + used, is_waiting)) {
        require(waiting == threads, "every thread of a block must reach the barrier");
        for (unsigned n = 0; n < used; ++n) resume(n);
    }
}

// A parameter as its kind and size: p8 is a pointer, i4 an int, f4 a float and V40 a struct.
template <typename T>
std::string describe() {
    const char kind = std::is_pointer_v<T>          ? 'p'
                      : std::is_floating_point_v<T> ? 'f'
                      : std::is_integral_v<T>       ? 'i'
                                                    : 'V';
    return kind + std::to_string(sizeof(T)) + ' ';
}

template <auto kernel>
struct Entry;

template <typename... Parameters, void (*kernel)(Parameters...)>
struct Entry<kernel> {
    template <std::size_t... n>
    static void call(void** values, std::index_sequence<n...>) {
        kernel(*static_cast<Parameters*>(values[n])...);
    }
    static void run(void** values) { call(values, std::index_sequence_for<Parameters...>()); }
    static inline const std::string parameters = (describe<Parameters>() + ...);
};

}  // namespace emulation

inline void __syncthreads() {
    using namespace emulation;
    const Index own = threadIdx;
    Fiber* const self = running;
    self->waiting = true;
    hand_over(self, &scheduler);
    self->waiting = false;
    threadIdx = own;
}

extern "C" void launch(
    void (*kernel)(void**), void** values, unsigned blocks, unsigned width, unsigned height,
    bool is_reversed
) {
    using namespace emulation;
    run_thread = kernel, arguments = values, backwards = is_reversed;
    blockDim = {width, height}, threads = width * height;
    require(blocks && threads && threads <= MOST_THREADS, "a GPU would refuse this launch");
    for (unsigned n = 0; n < blocks; ++n) {
        blockIdx = {backwards ? blocks - 1 - n : n, 0};
        run_block();
    }
}

#define EXPORT(name)                                                                \
    extern "C" void run_##name(void** values) { emulation::Entry<name>::run(values); } \
    extern "C" const char* parameters_of_##name() {                                 \
        return emulation::Entry<name>::parameters.c_str();                          \
    }
