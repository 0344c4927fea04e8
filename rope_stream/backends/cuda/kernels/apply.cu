// Eq. 1 in YUV, with a thread for each sample. See backends/numpy/apply.py.

__device__ float look_up_gain(const float* gain_lut, int lut_shift, float value) {
    const float last = U16_MAX >> lut_shift;
    return gain_lut[int(clamp(value / (1 << lut_shift) + 0.5f, 0.0f, last))];
}

__device__ void store_code(
    const Plane& plane, int y, int x, int shift, float u16, float rounding
) {
    plane.store(y, x, u16 / (1 << shift) + rounding, U16_MAX >> shift);
}

extern "C" __global__ void amplify_luma(
    Picture picture, const float* gain_lut, int lut_shift, Floats offsets, Plane result,
    int result_shift
) {
    const auto [y, x] = locate(result.width);
    if (!result.has(y, x)) return;
    const int luma = picture.above_black(y, x);
    const float change = max(luma, 0) * look_up_gain(gain_lut, lut_shift, picture.value(y, x));
    const float rounding = offsets(y % DITHER_SIDE, x % DITHER_SIDE);
    store_code(result, y, x, result_shift, luma + picture.black + change, rounding);
}

extern "C" __global__ void amplify_chroma(
    Picture picture, const float* gain_lut, int lut_shift, Plane u, Plane v, int result_shift
) {
    const auto [y, x] = locate(u.width);
    if (!u.has(y, x)) return;
    int total = 0;
    for (int row = y << picture.down; row < (y + 1) << picture.down; ++row) {
        for (int column = x << picture.across; column < (x + 1) << picture.across; ++column) {
            total += (picture.luma.nearest(row, column) << picture.shift) - picture.black;
        }
    }
    const float mean = float(total) / (1 << (picture.down + picture.across));
    const int max_rgb_minus_luma = picture.max_rgb_minus_luma(y, x);
    const float extra_gain =
        max_rgb_minus_luma > 0 ? look_up_gain(gain_lut, lut_shift, mean + max_rgb_minus_luma) : 0;
    const Chroma real = picture.real_chroma(y, x);
    const float new_u = (picture.u(y, x) << picture.shift) + real.u * extra_gain;
    store_code(u, y, x, result_shift, new_u, 0.5f);
    const float new_v = (picture.v(y, x) << picture.shift) + real.v * extra_gain;
    store_code(v, y, x, result_shift, new_v, 0.5f);
}
