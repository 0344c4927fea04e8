// The thumbnails, the overview and the 2D histogram. See backends/numpy/measure.py.

// Weights are added as whole multiples of this, since the sum of floats depends on their order.
constexpr float WEIGHT_UNIT = 1.0f / (1 << 30);

using Counts = Grid<unsigned long long>;

// A thread for each cell.
extern "C" __global__ void shrink_picture(
    Picture picture, int shrink, int first_tap, int second_tap, Floats luma, Floats value
) {
    const auto [y, x] = locate(luma.width);
    if (!luma.has(y, x)) return;
    int luma_total = 0, value_total = 0;
    for (int tap = 0; tap < 4; ++tap) {
        const int row = y * shrink + (tap / 2 ? second_tap : first_tap);
        const int column = x * shrink + (tap % 2 ? second_tap : first_tap);
        luma_total += picture.above_black(row, column);
        value_total += picture.value(row, column);
    }
    const float per_level = 4.0f * picture.span / WHITE;
    luma(y, x) = clamp(luma_total / per_level, 0.0f, float(WHITE));
    value(y, x) = clamp(value_total / per_level, 0.0f, float(WHITE));
}

// Where the middle of one of `count` items falls among `other` that cover the same length.
__device__ float rescale(int index, int count, int other) {
    return (index + 0.5f) * (float(other) / count) - 0.5f;
}

// A thread for each cell of the overview. See `summarise` in backends/sampling.py.
extern "C" __global__ void reduce_thumbnail(Floats thumbnail, Floats overview) {
    const auto [y, x] = locate(overview.width);
    if (!overview.has(y, x)) return;
    float total = 0;
    for (int tap = 0; tap < 4; ++tap) {
        const float row = rescale(2 * y + tap / 2, 2 * overview.height, thumbnail.height);
        const float column = rescale(2 * x + tap % 2, 2 * overview.width, thumbnail.width);
        total += bilinear(thumbnail, row, column);
    }
    overview(y, x) = total / 4;
}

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
