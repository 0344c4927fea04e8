// Eq. 1 in YUV, with a thread for each sample. See backends/numpy/apply.py.

// One curve's table if `rows` is 0, and else KNOTS gains for each tile.
struct Gains {
    const float* table;
    int shift, rows, columns;

    __device__ float look_up(float value, const View& plane, int y, int x) const {
        if (!rows) return table[int(clamp(value / (1 << shift) + 0.5f, 0.0f, float(U16_MAX >> shift)))];
        const float place = fminf(sqrtf(fmaxf(value, 0)) * KNOT_SCALE, KNOTS - 1.001f);
        const float down = clamp(rescale(y, plane.height, rows), 0.0f, rows - 1.0f);
        const float across = clamp(rescale(x, plane.width, columns), 0.0f, columns - 1.0f);
        const auto tile = [&](int below, int right) {
            const int row = min(int(down) + below, rows - 1);
            const int column = min(int(across) + right, columns - 1);
            const float* knots = table + (row * columns + column) * KNOTS + int(place);
            return mix(knots[0], knots[1], place - int(place));
        };
        const auto row = [&](int n) { return mix(tile(n, 0), tile(n, 1), across - int(across)); };
        return mix(row(0), row(1), down - int(down));
    }
};

__device__ void store_code(
    const Plane& plane, int y, int x, int shift, float u16, float rounding
) {
    plane.store(y, x, u16 / (1 << shift) + rounding, U16_MAX >> shift);
}

extern "C" __global__ void amplify_luma(
    Picture picture, const float* gain_lut, int lut_shift, int rows, int columns, Floats offsets,
    Plane result, int result_shift
) {
    const auto [y, x] = locate(result.width);
    if (!result.has(y, x)) return;
    const Gains gains = {gain_lut, lut_shift, rows, columns};
    const int luma = picture.above_black(y, x);
    const float change = max(luma, 0) * gains.look_up(picture.value(y, x), result, y, x);
    const float rounding = offsets(y % DITHER_SIDE, x % DITHER_SIDE);
    store_code(result, y, x, result_shift, luma + picture.black + change, rounding);
}

extern "C" __global__ void amplify_chroma(
    Picture picture, const float* gain_lut, int lut_shift, int rows, int columns, Plane u, Plane v,
    int result_shift
) {
    const auto [y, x] = locate(u.width);
    if (!u.has(y, x)) return;
    const Gains gains = {gain_lut, lut_shift, rows, columns};
    int total = 0;
    for (int row = y << picture.down; row < (y + 1) << picture.down; ++row) {
        for (int column = x << picture.across; column < (x + 1) << picture.across; ++column) {
            total += (picture.luma.nearest(row, column) << picture.shift) - picture.black;
        }
    }
    const float mean = float(total) / (1 << (picture.down + picture.across));
    const int max_rgb_minus_luma = picture.max_rgb_minus_luma(y, x);
    const float extra_gain =
        max_rgb_minus_luma > 0 ? gains.look_up(mean + max_rgb_minus_luma, u, y, x) : 0;
    const Chroma colour = picture.chroma(y, x);
    const float new_u = (picture.u(y, x) << picture.shift) + colour.u * extra_gain;
    store_code(u, y, x, result_shift, new_u, 0.5f);
    const float new_v = (picture.v(y, x) << picture.shift) + colour.v * extra_gain;
    store_code(v, y, x, result_shift, new_v, 0.5f);
}
