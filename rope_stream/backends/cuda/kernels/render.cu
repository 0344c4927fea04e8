// Eq. 1 in YUV. See backends/numpy/render.py.

// Where the middle of one of `count` items falls among `other` that cover the same length.
__device__ float rescale(int index, int count, int other) {
    return clamp((index + 0.5f) * (float(other) / count) - 0.5f, 0.0f, other - 1.0f);
}

struct Gain {
    float gain, slope;
};

// One curve's table if `rows` is 0, and else KNOTS gains for each tile.
struct Gains {
    const float* table;
    int shift, rows, columns;
    float down, across;

    __device__ Gain look_up(float value) const {
        if (!rows)
            return {
                table[int(clamp(value / (1 << shift) + 0.5f, 0.0f, float(U16_MAX >> shift)))], 0
            };
        const float place = fminf(sqrtf(fmaxf(value, 0)) * KNOT_SCALE, KNOTS - 1.001f);
        const auto at_knot = [&](int knot) {
            const auto tile = [&](int below, int right) {
                const int row = min(int(down) + below, rows - 1);
                return table
                    [(row * columns + min(int(across) + right, columns - 1)) * KNOTS + knot];
            };
            const auto row = [&](int n) {
                return mix(tile(n, 0), tile(n, 1), across - int(across));
            };
            return mix(row(0), row(1), down - int(down));
        };
        const int knot = int(place);
        const float lower = at_knot(knot), upper = at_knot(knot + 1);
        return {
            mix(lower, upper, place - knot),
            (upper - lower) * (KNOT_SCALE * KNOT_SCALE) / (2 * knot + 1)
        };
    }
};

// A thread for each cell.
extern "C" __global__ void find_floors(U16Plane floors, U16Plane means, const Rings* rings) {
    const auto [y, x] = locate(floors.width);
    if (!floors.has(y, x)) return;
    int around[25], peak = 0;
#pragma unroll
    for (int n = 0; n < 25; ++n) {
        const int down = n / 5 - 2, across = n % 5 - 2;
        around[n] = means.nearest(y + down, x + across);
        if (down * down < 4 && across * across < 4) peak = max(peak, around[n]);
    }
    floors(y, x) = int(find_floor(float(median_of_25(around)), float(peak), *rings));
}

// A thread for each chroma sample, which takes the luma samples that share it too.
extern "C" __global__ void render(
    Picture picture, Picture result, const float* gain_lut, int rows, int columns, int lut_shift,
    Floats offsets, U16Plane floor_map, int floor_bits
) {
    const Plane grid = picture.plane(picture.u.width ? 1 : 0);
    const auto [y, x] = locate(grid.width);
    if (!grid.has(y, x)) return;
    const int shift = result.shift;
    const auto store = [shift](const Plane& plane, int row, int column, float u16, float rounding) {
        plane.store(row, column, u16 / (1 << shift) + rounding, U16_MAX >> shift);
    };
    const float down = rescale(y, grid.height, rows), across = rescale(x, grid.width, columns);
    const Gains gains = {gain_lut, lut_shift, rows, columns, down, across};
    const int height = 1 << picture.down, width = 1 << picture.across;
    int floor = 0;
    if (floor_map.width) {
        const float side = 1 << floor_bits;
        const float row = (y + 0.5f) * height / side, column = (x + 0.5f) * width / side;
        floor = int(bilinear(floor_map, row - 0.5f, column - 0.5f)) >> picture.shift;
    }
    const Colour colour = picture.colour(y, x, floor);
    const Gain shared = gains.look_up(colour.luma + colour.max_rgb_minus_luma);
    const bool is_shared = rows && are_alike(float(colour.luma_spread), colour.luma);
    for (int row = y * height; row < (y + 1) * height; ++row) {
        for (int column = x * width; column < (x + 1) * width; ++column) {
            if (!result.luma.has(row, column)) continue;
            const int luma = picture.above_black(row, column, floor);
            const float gain = is_shared ? shared.gain + shared.slope * (luma - colour.luma)
                                         : gains.look_up(luma + colour.max_rgb_minus_luma).gain;
            const float rounding = offsets(row % DITHER_SIDE, column % DITHER_SIDE);
            store(result.luma, row, column, luma + picture.black + max(luma, 0) * gain, rounding);
        }
    }
    if (!picture.u.width) return;
    const float gain = colour.max_rgb_minus_luma > 0 ? shared.gain : 0;
    store(result.u, y, x, colour.u + U16_CENTRE + colour.u * gain, 0.5f);
    store(result.v, y, x, colour.v + U16_CENTRE + colour.v * gain, 0.5f);
}
