// What the formulas are made of. backends/formulas.py is printed as C++ after this file.

// A pyramid's sample in memory, and in a register.
#if SAMPLE_BITS < 16
using Stored = short;
using Sample = int;
#else
using Stored = int;
using Sample = long long;
#endif

constexpr Sample TOP = (Sample(1) << SAMPLE_BITS) - 1;

template <int count>
struct Several {
    float items[count];

    __device__ float operator[](int n) const { return items[n]; }
};

template <typename A, typename B>
__device__ auto lesser(A a, B b) {
    return a < b ? a + B() : b + A();
}

template <typename A, typename B>
__device__ auto greater(A a, B b) {
    return a > b ? a + B() : b + A();
}

__device__ Sample scale(Sample sample, Sample gain) { return (sample * gain + Q15 / 2) >> 15; }

__device__ Sample add_saturating(Sample a, Sample b) { return clamp(a + b, -TOP - 1, TOP); }

__device__ Sample subtract_saturating(Sample a, Sample b) { return clamp(a - b, -TOP - 1, TOP); }

__device__ Sample average(Sample a, Sample b) { return (a + b) >> 1; }
