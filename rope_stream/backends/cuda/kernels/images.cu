// RGB arrays, with a thread for each pixel. See backends/images.py.

__device__ void store_rounded(const Plane& plane, int y, int x, float code) {
    plane.store(y, x, rintf(code), (1 << 8 * plane.item_size) - 1);
}

// Each row of the matrix gives one result: three weights and an offset.
extern "C" __global__ void mix_channels(
    Plane a, Plane b, Plane c, Floats matrix, Plane first, Plane second, Plane third
) {
    const auto [y, x] = locate(a.width);
    if (!a.has(y, x)) return;
    const float p = a(y, x), q = b(y, x), r = c(y, x);
    const auto mixed = [&](int n) {
        return matrix(n, 0) * p + matrix(n, 1) * q + matrix(n, 2) * r + matrix(n, 3);
    };
    store_rounded(first, y, x, mixed(0));
    store_rounded(second, y, x, mixed(1));
    store_rounded(third, y, x, mixed(2));
}

extern "C" __global__ void find_value(Plane red, Plane green, Plane blue, Plane value) {
    const auto [y, x] = locate(value.width);
    if (!value.has(y, x)) return;
    store_rounded(value, y, x, max(max(red(y, x), green(y, x)), blue(y, x)));
}

// Eq. 1 on one channel.
extern "C" __global__ void scale_channel(
    Plane channel, Plane value, const float* gains, Plane result
) {
    const auto [y, x] = locate(result.width);
    if (!result.has(y, x)) return;
    store_rounded(result, y, x, channel(y, x) * gains[value(y, x)]);
}
