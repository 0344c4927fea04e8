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

// Python's side of it is SURROUNDINGS in arguments.py. If there are none, the maps are empty.
struct Around {
    U16Plane base, floor;
    int bits;
    Contrast contrast;

    // At a place that is measured from luma's top left corner.
    __device__ float read(const U16Plane& map, float y, float x) const {
        if (!map.width) return 0;
        const int side = (floor.width << bits) / map.width;
        return bilinear(map, y / side - 0.5f, x / side - 0.5f);
    }
};

// A thread for each chroma sample, which takes the luma samples that share it too.
extern "C" __global__ void render(
    Picture picture, const float* gain_lut, int lut_shift, int rows, int columns, Floats offsets,
    Around around, Picture result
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
    const float lowest = around.read(around.floor, (y + 0.5f) * height, (x + 0.5f) * width);
    const int floor = int(lowest) >> picture.shift;
    const Colour colour = picture.colour(y, x, floor);
    const auto base_at = [&](int row, int column) {
        return around.read(around.base, row + 0.5f, column + 0.5f) - picture.black;
    };
    const auto look_up = [&](float luma, float base) -> Several<3> {
        const float value = luma + colour.max_rgb_minus_luma;
        const auto [gain, slope] = gains.look_up(value);
        if (!around.base.width) return {{gain, slope, 0}};
        return add_contrast(gain, slope, luma, value, base, around.contrast);
    };
    float mean_base = 0;
    for (int n = 0; n < height * width; ++n) {
        mean_base += base_at(y * height + n / width, x * width + n % width) / (height * width);
    }
    const Several<3> shared = look_up(colour.luma, mean_base);
    const bool is_shared = rows && are_alike(float(colour.luma_spread), colour.luma);
    for (int row = y * height; row < (y + 1) * height; ++row) {
        for (int column = x * width; column < (x + 1) * width; ++column) {
            if (!result.luma.has(row, column)) continue;
            const int luma = picture.above_black(row, column, floor);
            const float base = base_at(row, column);
            const float change = shared[1] * (luma - colour.luma) - shared[2] * (base - mean_base);
            const float gain = is_shared ? shared[0] + change : look_up(luma, base)[0];
            const float rounding = offsets(row % DITHER_SIDE, column % DITHER_SIDE);
            store(result.luma, row, column, luma + picture.black + max(luma, 0) * gain, rounding);
        }
    }
    if (!picture.u.width) return;
    const float gain = colour.max_rgb_minus_luma > 0 ? shared[0] : 0;
    store(result.u, y, x, colour.u + U16_CENTRE + colour.u * gain, 0.5f);
    store(result.v, y, x, colour.v + U16_CENTRE + colour.v * gain, 0.5f);
}
