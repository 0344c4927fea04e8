// Moving between planes, pyramid levels and grids of cells. See backends/numpy/planes.py.
// Each of the denoiser's kernels has a thread for each item of its first argument.

__device__ float upsample(const Floats& coarse, int y, int x) {
    const int far_y = y / 2 + 2 * (y % 2) - 1, far_x = x / 2 + 2 * (x % 2) - 1;
    const auto column = [&](int n) {
        return 0.75f * coarse.nearest(y / 2, n) + 0.25f * coarse.nearest(far_y, n);
    };
    return 0.75f * column(x / 2) + 0.25f * column(far_x);
}

__device__ float band_at(const Floats& level, const Floats& coarser, int y, int x) {
    return level.nearest(y, x) - upsample(coarser, y, x);
}

// Calls `visit(row, column)` for each sample of a cell, which may reach beyond the plane.
template <typename Visit>
__device__ void visit_cell(int y, int x, Visit visit) {
    for (int row = y * CELL; row < (y + 1) * CELL; ++row) {
        for (int column = x * CELL; column < (x + 1) * CELL; ++column) visit(row, column);
    }
}

__device__ float blur_near(float before, float middle, float after) {
    return 0.5f * middle + 0.25f * (before + after);
}

__device__ float blur_down(const Floats& grid, int y, int x) {
    return blur_near(grid.nearest(y - 1, x), grid.nearest(y, x), grid.nearest(y + 1, x));
}

__device__ float blur_both_ways(const Floats& grid, int y, int x) {
    return blur_near(blur_down(grid, y, x - 1), blur_down(grid, y, x), blur_down(grid, y, x + 1));
}

__device__ float stretch(const Floats& grid, const View& like, int y, int x) {
    const auto nearest = [](long long index, int own, int size) {
        return int((2 * index + 1) * ((own << 15) / size) >> 16);
    };
    return grid(nearest(y, grid.height, like.height), nearest(x, grid.width, like.width));
}

__device__ float average_box(const Plane& plane, int y, int x, int box_height, int box_width) {
    unsigned long long total = 0;
    for (int row = y * box_height; row < (y + 1) * box_height; ++row) {
        for (int column = x * box_width; column < (x + 1) * box_width; ++column) {
            total += plane.nearest(row, column);
        }
    }
    return float(total) / (box_height * box_width);
}

extern "C" __global__ void average_boxes(
    Result out, Plane plane, float scale, int box_height, int box_width
) {
    const auto [y, x] = locate(out.width);
    if (out.has(y, x)) out.store(y, x, scale * average_box(plane, y, x, box_height, box_width));
}

extern "C" __global__ void count_uneven(
    U16Plane out, Plane plane, int tolerance, int box_height, int box_width
) {
    const auto [y, x] = locate(out.width);
    if (!out.has(y, x)) return;
    int count = 0;
    for (int row = y * box_height; row < (y + 1) * box_height; row += 2) {
        const auto step = [&](int n) { return plane.nearest(row, n) - plane.nearest(row + 1, n); };
        for (int column = x * box_width; column < (x + 1) * box_width; column += 2) {
            const int twist = step(column) - step(column + 1);
            count += max(twist, -twist) > tolerance;
        }
    }
    out(y, x) = count;
}

// A sample of the next coarser level of whatever `read(row, column)` gives.
template <typename Read>
__device__ float halve(int y, int x, Read read) {
    const auto column = [&](int n) {
        const auto row = [&](int m) { return read(2 * y + m, 2 * x + n); };
        return row(-1) + row(2) + 3 * (row(0) + row(1));
    };
    return (column(-1) + column(2) + 3 * (column(0) + column(1))) / 64;
}

extern "C" __global__ void downsample(Floats out, Floats plane) {
    const auto [y, x] = locate(out.width);
    if (!out.has(y, x)) return;
    out(y, x) = halve(y, x, [&](int row, int column) { return plane.nearest(row, column); });
}

// Keys' interpolation between `read(0)` and `read(1)`.
template <typename Read>
__device__ float cubic(float fraction, Read read) {
    const float rest = 1 - fraction;
    const float before = -CUBIC_SHARPNESS * fraction * rest * rest;
    const float after = -CUBIC_SHARPNESS * fraction * fraction * rest;
    const float second = fraction * fraction * (3 - 2 * fraction) - before;
    const float first = 1 - before - second - after;
    return before * read(-1) + first * read(0) + second * read(1) + after * read(2);
}

extern "C" __global__ void warp_blocks(
    Floats out, Floats plane, Floats down, Floats across, int block_height, int block_width
) {
    const auto [y, x] = locate(out.width);
    if (!out.has(y, x)) return;
    const float dy = down(y / block_height, x / block_width);
    const float dx = across(y / block_height, x / block_width);
    const int top = y + int(floorf(dy)), left = x + int(floorf(dx));
    out(y, x) = cubic(dx - floorf(dx), [&](int n) {
        return cubic(dy - floorf(dy), [&](int m) { return plane.nearest(top + m, left + n); });
    });
}

extern "C" __global__ void copy_blocks(
    Floats out, Floats plane, Floats chosen, int block_height, int block_width
) {
    const auto [y, x] = locate(out.width);
    if (out.has(y, x) && chosen(y / block_height, x / block_width) != 0) out(y, x) = plane(y, x);
}

extern "C" __global__ void sample_cells(Floats out, Floats cells, Floats points) {
    const auto [row, n] = locate(out.width);
    if (!out.has(row, n)) return;
    const int y = points(0, n) * (cells.height - 1), x = points(1, n) * (cells.width - 1);
    const float upper = cells(y, x) + cells.nearest(y, x + 1);
    out(0, n) = (upper + cells.nearest(y + 1, x) + cells.nearest(y + 1, x + 1)) / 4;
}
