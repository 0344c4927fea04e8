// Enough of CUDA C++ for g++ to compile the product's kernels and run them on one CPU thread.
//
// Blocks and their threads run one after another, so atomics can be plain. The order of both can be
// reversed, which changes the result of a kernel that has a race.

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

namespace emulation {

constexpr unsigned MOST_THREADS = 1024;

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

extern "C" void launch(
    void (*kernel)(void**), void** values, unsigned blocks, unsigned width, unsigned height,
    bool is_reversed
) {
    const unsigned threads = width * height;
    if (!blocks || !threads || threads > emulation::MOST_THREADS) {
        std::fputs("a GPU would refuse this launch\n", stderr);
        std::abort();
    }
    blockDim = {width, height};
    for (unsigned block = 0; block < blocks; ++block) {
        blockIdx = {is_reversed ? blocks - 1 - block : block, 0};
        for (unsigned thread = 0; thread < threads; ++thread) {
            const unsigned n = is_reversed ? threads - 1 - thread : thread;
            threadIdx = {n % width, n / width};
            kernel(values);
        }
    }
}

#define EXPORT(name)                                                                \
    extern "C" void run_##name(void** values) { emulation::Entry<name>::run(values); } \
    extern "C" const char* parameters_of_##name() {                                 \
        return emulation::Entry<name>::parameters.c_str();                          \
    }
