// The broad mean that flat areas are drawn towards. See backends/numpy/debanding.py.
// Each kernel has a thread for each cell.

template <typename Read>
__device__ float blur_five(Read read) {
    const float taps[] = {1 / 16.0f, 4 / 16.0f, 6 / 16.0f, 4 / 16.0f, 1 / 16.0f};
    return blur(taps, 5, read);
}

extern "C" __global__ void average_cells(U16Plane plane, Floats cells) {
    const auto [y, x] = locate(cells.width);
    if (!cells.has(y, x)) return;
    const int row = min(CELL / 2, plane.height - 1) + y * CELL;
    int total = 0;
    for (int column = 0; column < CELL; ++column) total += plane.nearest(row, x * CELL + column);
    cells(y, x) = float(total) / CELL;
}

extern "C" __global__ void blur_cells(Floats cells, Floats broad) {
    const Place at = locate(cells.width);
    if (!cells.has(at.y, at.x)) return;
    broad(at.y, at.x) =
        blur_five([&](int down, int across) { return cells.nearest(at.y + down, at.x + across); });
}

extern "C" __global__ void limit_debanding(
    Floats cells, Floats broad, float max_change, Floats allowed
) {
    const Place at = locate(cells.width);
    if (!cells.has(at.y, at.x)) return;
    const float spread = blur_five([&](int down, int across) {
        const int y = at.y + down, x = at.x + across;
        const float difference = cells.nearest(y, x) - broad.nearest(y, x);
        return difference * difference;
    });
    const float unevenness = spread / (max_change * max_change);
    allowed(at.y, at.x) = max_change / (1 + unevenness * unevenness);
}

// The change that evens out the steps in `base`, at one sample.
__device__ float deband(float base, const Floats& broad, const Floats& allowed, int y, int x) {
    const float row = float(y - CELL / 2) / CELL, column = (x + 0.5f) / CELL - 0.5f;
    const float limit = bilinear(allowed, row, column);
    return clamp(bilinear(broad, row, column) - base, -limit, limit);
}
