// The spatial filter. See backends/numpy/spatial.py.

struct Subbands {
    float broad, across, down, diagonal;
};

__device__ Subbands split_subbands(const Floats& level, const Floats& coarser, int y, int x) {
    const float middle = level.nearest(y, x), smooth = blur_both_ways(level, y, x);
    const float smooth_across = blur_near(level.nearest(y, x - 1), middle, level.nearest(y, x + 1));
    const float across = blur_down(level, y, x) - smooth;
    return {
        smooth - upsample(coarser, y, x), across, smooth_across - smooth,
        middle - smooth_across - across,
    };
}

extern "C" __global__ void measure_subbands(
    Floats broad, Floats across, Floats down, Floats diagonal, Floats level, Floats coarser
) {
    const auto [y, x] = locate(broad.width);
    if (!broad.has(y, x)) return;
    Subbands totals = {};
    visit_cell(y, x, [&](int row, int column) {
        const Subbands detail = split_subbands(level, coarser, row, column);
        totals.broad += detail.broad * detail.broad;
        totals.across += detail.across * detail.across;
        totals.down += detail.down * detail.down;
        totals.diagonal += detail.diagonal * detail.diagonal;
    });
    broad(y, x) = totals.broad / (CELL * CELL);
    across(y, x) = totals.across / (CELL * CELL);
    down(y, x) = totals.down / (CELL * CELL);
    diagonal(y, x) = totals.diagonal / (CELL * CELL);
}

__device__ float wiener_gain(float energy, float threshold) {
    return energy * energy / (energy * energy + threshold * threshold);
}

__device__ float find_threshold(
    const Floats& kalman_gain, const Floats& noise_map, const Floats& floor_map, float noise_weight,
    float floor, int y, int x
) {
    const float left = kalman_gain(y, x) * stretch(noise_map, kalman_gain, y, x);
    return noise_weight * left + floor * stretch(floor_map, kalman_gain, y, x);
}

extern "C" __global__ void find_subband_gains(
    Floats broad, Floats across, Floats down, Floats diagonal, Floats broad_energy,
    Floats across_energy, Floats down_energy, Floats diagonal_energy, Floats coarser_broad,
    Floats coarser_across, Floats coarser_down, Floats kalman_gain, Floats noise_map,
    Floats floor_map, float broad_weight, float oriented_weight, float diagonal_weight, float floor,
    float isolation
) {
    const Place at = locate(broad.width);
    const int y = at.y, x = at.x;
    if (!broad.has(y, x)) return;
    const auto find_gain = [&](const Floats& energy, float coarser_gain, float weight) {
        const float threshold = find_threshold(kalman_gain, noise_map, floor_map, weight, floor, y, x);
        const float raised = threshold * (1 + isolation * (1 - coarser_gain));
        return wiener_gain(blur_both_ways(energy, y, x), raised);
    };
    broad(y, x) = find_gain(broad_energy, stretch(coarser_broad, broad, y, x), broad_weight);
    across(y, x) = find_gain(across_energy, stretch(coarser_across, broad, y, x), oriented_weight);
    down(y, x) = find_gain(down_energy, stretch(coarser_down, broad, y, x), oriented_weight);
    diagonal(y, x) = find_gain(diagonal_energy, broad(y, x), diagonal_weight);
}

extern "C" __global__ void shrink_subbands(
    Result out, Floats level, Floats coarser, Floats coarser_result, Floats broad, Floats across,
    Floats down, Floats diagonal, float scale, float offset
) {
    const auto [y, x] = locate(out.width);
    if (!out.has(y, x)) return;
    const Subbands detail = split_subbands(level, coarser, y, x);
    const int row = y / CELL, column = x / CELL;
    const float kept = broad(row, column) * detail.broad + across(row, column) * detail.across +
                       down(row, column) * detail.down + diagonal(row, column) * detail.diagonal;
    out.store(y, x, (upsample(coarser_result, y, x) + kept) * scale + offset);
}

extern "C" __global__ void measure_guided(
    Floats energy, Floats covariance, Floats guide_energy, Floats level, Floats coarser,
    Floats guide, Floats coarser_guide
) {
    const auto [y, x] = locate(energy.width);
    if (!energy.has(y, x)) return;
    float own_total = 0, shared_total = 0, guide_total = 0;
    visit_cell(y, x, [&](int row, int column) {
        const float detail = band_at(level, coarser, row, column);
        const float guide_detail = band_at(guide, coarser_guide, row, column);
        own_total += detail * detail;
        shared_total += detail * guide_detail;
        guide_total += guide_detail * guide_detail;
    });
    energy(y, x) = own_total / (CELL * CELL);
    covariance(y, x) = shared_total / (CELL * CELL);
    guide_energy(y, x) = guide_total / (CELL * CELL);
}

extern "C" __global__ void find_guided_gains(
    Floats gain, Floats guide_gain, Floats energy, Floats covariance, Floats guide_energy,
    Floats kalman_gain, Floats noise_map, Floats floor_map, float noise_weight, float floor,
    float guide_weight
) {
    const auto [y, x] = locate(gain.width);
    if (!gain.has(y, x)) return;
    const float threshold =
        find_threshold(kalman_gain, noise_map, floor_map, noise_weight, floor, y, x);
    const float shared = blur_both_ways(covariance, y, x);
    const float slope = shared / (blur_both_ways(guide_energy, y, x) + guide_weight * threshold);
    gain(y, x) = wiener_gain(fmaxf(blur_both_ways(energy, y, x) - slope * shared, 0), threshold);
    guide_gain(y, x) = (1 - gain(y, x)) * slope;
}

extern "C" __global__ void shrink_guided(
    Result out, Floats level, Floats coarser, Floats coarser_result, Floats guide,
    Floats coarser_guide, Floats gain, Floats guide_gain, float scale, float offset
) {
    const auto [y, x] = locate(out.width);
    if (!out.has(y, x)) return;
    const float kept = gain(y / CELL, x / CELL) * band_at(level, coarser, y, x) +
                       guide_gain(y / CELL, x / CELL) * band_at(guide, coarser_guide, y, x);
    out.store(y, x, (upsample(coarser_result, y, x) + kept) * scale + offset);
}
