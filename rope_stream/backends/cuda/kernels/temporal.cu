// The temporal filter. See backends/numpy/temporal.py.

__device__ float find_residual(
    const Plane& plane, const Floats& row_terms, const Floats& mean, int y, int x
) {
    y = clamp(y, 0, mean.height - 1), x = clamp(x, 0, mean.width - 1);
    return plane(y, x) * row_terms(y, 0) + row_terms(y, 1) - mean(y, x);
}

extern "C" __global__ void downsample_residual(
    Floats out, Plane plane, Floats row_terms, Floats mean
) {
    const auto [y, x] = locate(out.width);
    if (!out.has(y, x)) return;
    out(y, x) = halve(y, x, [&](int row, int column) {
        return find_residual(plane, row_terms, mean, row, column);
    });
}

template <typename Read>
__device__ float measure_cell(const Floats& coarser, int y, int x, Read read) {
    float total = 0;
    visit_cell(y, x, [&](int row, int column) {
        const float detail = read(row, column) - upsample(coarser, row, column);
        total += detail * detail;
    });
    return total / (CELL * CELL);
}

extern "C" __global__ void measure_band(Floats energy, Floats level, Floats coarser) {
    const auto [y, x] = locate(energy.width);
    if (!energy.has(y, x)) return;
    energy(y, x) = measure_cell(coarser, y, x, [&](int row, int column) {
        return level.nearest(row, column);
    });
}

extern "C" __global__ void measure_finest_band(
    Floats energy, Plane plane, Floats row_terms, Floats mean, Floats coarser
) {
    const auto [y, x] = locate(energy.width);
    if (!energy.has(y, x)) return;
    energy(y, x) = measure_cell(coarser, y, x, [&](int row, int column) {
        return find_residual(plane, row_terms, mean, row, column);
    });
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
    Floats out, Floats residual, Floats coarser, Floats gain, Floats coarser_update
) {
    const auto [y, x] = locate(out.width);
    if (!out.has(y, x)) return;
    const float update = gain(y / CELL, x / CELL) * band_at(residual, coarser, y, x);
    out(y, x) = update + upsample(coarser_update, y, x);
}

extern "C" __global__ void blend_finest_band(
    Floats mean, Plane plane, Floats row_terms, Floats coarser, Floats gain, Floats coarser_update
) {
    const auto [y, x] = locate(mean.width);
    if (!mean.has(y, x)) return;
    const float band = find_residual(plane, row_terms, mean, y, x) - upsample(coarser, y, x);
    mean(y, x) += gain(y / CELL, x / CELL) * band + upsample(coarser_update, y, x);
}
