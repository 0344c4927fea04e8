// ROPE's pairs. See backends/numpy/measure.py.

// Weights are added as whole multiples of this, since the sum of floats depends on their order.
constexpr float WEIGHT_UNIT = 1.0f / (1 << 30);

using Counts = Grid<unsigned long long>;

struct WeightedPair {
    int centre, neighbour;
    float weight;
};

// Eq. 5 for one position. Row 0 of the positions holds the centres.
__device__ WeightedPair weigh_pair(
    const Picture& picture, const Grid<unsigned>& rows, const Grid<unsigned>& columns,
    const Floats& light, int shrink, Place pair
) {
    const auto level = [&](int n) { return picture.level(rows(n, pair.x), columns(n, pair.x)); };
    const auto reflectance = [&](int n, int level) {
        const float y = (rows(n, pair.x) + 0.5f) / shrink - 0.5f;
        const float x = (columns(n, pair.x) + 0.5f) / shrink - 0.5f;
        const float lit = fmaxf(bilinear(light, y, x), LOG_FLOOR);
        return logf(fmaxf(float(level) / WHITE, LOG_FLOOR) / lit);
    };
    const int centre = level(0), neighbour = level(pair.y);
    return {centre, neighbour, fabsf(reflectance(0, centre) - reflectance(pair.y, neighbour))};
}

// A thread for each position.
extern "C" __global__ void sample_pairs(
    Picture picture, Grid<unsigned> rows, Grid<unsigned> columns, Floats light, int shrink,
    Plane levels, Plane weight_roots
) {
    const Place at = locate(rows.width);
    if (!rows.has(at.y, at.x)) return;
    const WeightedPair pair = weigh_pair(picture, rows, columns, light, shrink, at);
    levels.store(at.y, at.x, pair.neighbour, WHITE);
    if (at.y) weight_roots.store(at.y - 1, at.x, sqrtf(pair.weight) * WEIGHT_SCALE + 0.5f, 255);
}

// A thread for each position.
extern "C" __global__ void count_pairs(
    Picture picture, Grid<unsigned> rows, Grid<unsigned> columns, Floats light, int shrink,
    Counts counts
) {
    const Place at = locate(rows.width);
    if (at.y == 0 || !rows.has(at.y, at.x)) return;
    const auto [centre, neighbour, weight] = weigh_pair(picture, rows, columns, light, shrink, at);
    if (centre == neighbour) return;
    const auto units = (unsigned long long)(weight / WEIGHT_UNIT);
    atomicAdd(&counts(min(centre, neighbour), max(centre, neighbour)), units);
}

// A thread for each pair of levels. It packs the upper triangle row by row, and leaves the counts
// at 0 for the next frame.
extern "C" __global__ void collect_pairs(Counts counts, float* triangle) {
    const auto [y, x] = locate(counts.width);
    if (!counts.has(y, x) || x <= y) return;
    triangle[y * counts.width - y * (y + 1) / 2 + x - y - 1] = counts(y, x) * WEIGHT_UNIT;
    counts(y, x) = 0;
}
