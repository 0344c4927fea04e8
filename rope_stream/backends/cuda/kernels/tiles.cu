// Each tile's gains, by its illumination. See backends/numpy/illumination.py.
// A row of tiles is one row of `counts`, with each tile's bins side by side.

// A thread for each sample, which it adds to its own tile and to those around it.
extern "C" __global__ void count_levels(Picture picture, const int* taps, Grid<int> counts) {
    const int height = counts.height * TILE_SAMPLES, width = counts.width / BINS * TILE_SAMPLES;
    const auto [y, x] = locate(width);
    if (y >= height || x >= width) return;
    const Plane grid = picture.plane(picture.u.width ? 1 : 0);
    const Colour colour = picture.colour(
        (2LL * y + 1) * grid.height / (2 * height), (2LL * x + 1) * grid.width / (2 * width)
    );
    const float root = sqrtf(fmaxf(colour.luma + colour.max_rgb_minus_luma, 0));
    const int place = int(fminf(root * BIN_SCALE, LAST_BIN_PLACE));
    const int upper_weight = place % SAMPLE_WEIGHT;
    for (int down = -TILE_REACH; down <= TILE_REACH; ++down) {
        for (int across = -TILE_REACH; across <= TILE_REACH; ++across) {
            const int row = y / TILE_SAMPLES + down, first = (x / TILE_SAMPLES + across) * BINS;
            if (!counts.has(row, first)) continue;
            const int tap = taps[TILE_REACH + down] * taps[TILE_REACH + across];
            const int lower = first + place / SAMPLE_WEIGHT;
            atomicAdd(&counts(row, lower), tap * (SAMPLE_WEIGHT - upper_weight));
            atomicAdd(&counts(row, lower + 1), tap * upper_weight);
        }
    }
}

// A thread for each tile, since each knot's gain depends on the one below it.
extern "C" __global__ void find_tile_gains(
    Grid<int> counts, Floats likeness, Floats weighted_rows, Floats gain_lut, float* gains
) {
    const int columns = counts.width / BINS;
    const auto [y, x] = locate(columns);
    if (y >= counts.height || x >= columns) return;
    float own[BINS], gain = 0;
#pragma unroll
    for (int bin = 0; bin < BINS; ++bin) own[bin] = counts(y, x * BINS + bin);
    for (int knot = 0; knot < KNOTS; ++knot) {
        float weight = likeness(BINS, knot), sum = weighted_rows(BINS, knot);
#pragma unroll
        for (int bin = 0; bin < BINS; ++bin) {
            weight += own[bin] * likeness(bin, knot), sum += own[bin] * weighted_rows(bin, knot);
        }
        const float row = fminf(sum / weight, gain_lut.height - 1.001f);
        const int below = int(row);
        const float found = mix(gain_lut(below, knot), gain_lut(below + 1, knot), row - below);
        // No level may come out darker than a lower one.
        const float ratio = knot ? float((knot - 1) * (knot - 1)) / (knot * knot) : 0;
        gain = fmaxf(found, (1 + gain) * ratio - 1);
        gains[(y * columns + x) * KNOTS + knot] = gain;
    }
}
