// Eq. 1 in YUV, with a thread for each sample. See backends/numpy/apply.py.

__device__ float look_up_lift(const float* lifts, int lifts_shift, float value) {
    const float last = FINE_TOP >> lifts_shift;
    return lifts[int(clamp(value / (1 << lifts_shift) + 0.5f, 0.0f, last))];
}

__device__ void store_fine(
    const Plane& plane, int y, int x, int shift, float fine, float rounding
) {
    plane.store(y, x, fine / (1 << shift) + rounding, FINE_TOP >> shift);
}

extern "C" __global__ void lift_luma(
    Picture picture, const float* lifts, int lifts_shift, Floats offsets, Plane result,
    int result_shift
) {
    const auto [y, x] = locate(result.width);
    if (!result.has(y, x)) return;
    const int luma = picture.above_black(y, x);
    const float change = max(luma, 0) * look_up_lift(lifts, lifts_shift, picture.value(y, x));
    const float rounding = offsets(y % DITHER_SIDE, x % DITHER_SIDE);
    store_fine(result, y, x, result_shift, luma + picture.black + change, rounding);
}

extern "C" __global__ void lift_chroma(
    Picture picture, const float* lifts, int lifts_shift, Plane u, Plane v, int result_shift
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
    const int excess = picture.excess(y, x);
    const float lift = excess > 0 ? look_up_lift(lifts, lifts_shift, mean + excess) : 0;
    const Chroma real = picture.real_chroma(y, x);
    store_fine(u, y, x, result_shift, (picture.u(y, x) << picture.shift) + real.u * lift, 0.5f);
    store_fine(v, y, x, result_shift, (picture.v(y, x) << picture.shift) + real.v * lift, 0.5f);
}
