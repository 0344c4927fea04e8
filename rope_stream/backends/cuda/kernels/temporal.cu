// The temporal filter. See backends/numpy/temporal.py.

extern "C" __global__ void measure_band(Floats energy, Floats level, Floats coarser) {
    const auto [y, x] = locate(energy.width);
    if (!energy.has(y, x)) return;
    float total = 0;
    visit_cell(level, y, x, [&](int row, int column) {
        const float detail = band_at(level, coarser, row, column);
        total += detail * detail;
    });
    energy(y, x) = total / (CELL * CELL);
}

extern "C" __global__ void update_kalman_gain(
    Floats gain, Floats change, Floats energy, Floats coarser_change, Floats luma_change,
    Floats noise_map, float variance, float allowance, float change_weight, float coarser_weight,
    float luma_weight, float process_noise
) {
    const auto [y, x] = locate(gain.width);
    if (!gain.has(y, x)) return;
    const float expected = allowance * (1 + gain(y, x));
    change(y, x) = fmaxf(energy(y, x) / (variance * stretch(noise_map, gain, y, x)) - expected, 0);
    float prior_variance = gain(y, x) + process_noise + change_weight * change(y, x);
    prior_variance += coarser_weight * stretch(coarser_change, gain, y, x);
    prior_variance += luma_weight * stretch(luma_change, gain, y, x);
    gain(y, x) = prior_variance / (1 + prior_variance);
}

extern "C" __global__ void blend_band(
    Floats out, float kept, Floats residual, Floats coarser, Floats gain, Floats coarser_update
) {
    const auto [y, x] = locate(out.width);
    if (!out.has(y, x)) return;
    const float update = gain(y / CELL, x / CELL) * band_at(residual, coarser, y, x);
    out(y, x) = kept * out(y, x) + update + upsample(coarser_update, y, x);
}
