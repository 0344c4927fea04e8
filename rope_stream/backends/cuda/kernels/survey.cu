// The survey. See backends/numpy/survey.py.

// Of a box whose side is 2**bits.
__device__ int average_box(const Picture& scene, int bits, int y, int x) {
    int total = 0;
    for (int n = 0; n < 1 << 2 * bits; ++n) {
        total += scene.luma.nearest((y << bits) + (n >> bits), (x << bits) + n % (1 << bits));
    }
    return total << scene.shift >> 2 * bits;
}

// A thread for each cell of each plane's overview, and then of the thumbnail, which may be empty.
// They lie one below the other.
extern "C" __global__ void sum_overview(
    Picture scene, int height, Grid<int> sums, int bits, U16Plane thumbnail
) {
    const auto [y, x] = locate(max(sums.width, thumbnail.width));
    if (thumbnail.has(y - sums.height, x)) {
        thumbnail(y - sums.height, x) = average_box(scene, bits, y - sums.height, x);
    }
    if (!sums.has(y, x)) return;
    const Plane plane = scene.plane(y / height);
    const int start = x * (long long)plane.width / sums.width;
    const int end = max(int((x + 1LL) * plane.width / sums.width), start + 1);
    int total = 0;
    for (int n = y % height * OVERVIEW_ROWS; n < (y % height + 1) * OVERVIEW_ROWS; ++n) {
        const int row = (2LL * n + 1) * plane.height / (2 * height * OVERVIEW_ROWS);
        for (int column = start; column < end; ++column) total += plane(row, column);
    }
    sums(y, x) = total;
}

// A thread for each sample. `places` has a row of planes, a row of y and a row of x.
extern "C" __global__ void gather_samples(Picture picture, Grid<int> places, Plane codes) {
    const int n = locate(codes.width).x;
    if (n >= codes.width) return;
    codes.store(0, n, picture.plane(places(0, n))(places(1, n), places(2, n)), U16_MAX);
}

// Python's side of it is BOXES in survey.py.
struct Boxes {
    U16Plane out;
    int summary, plane, down, across;
};

enum Summary { MEAN, UNEVEN_SQUARES };

// A thread for each box of each job. The jobs lie one below the other.
extern "C" __global__ void summarise_boxes(
    Picture picture, const Boxes* jobs, int count, int width
) {
    auto [y, x] = locate(width);
    for (; count && y >= jobs->out.height; --count) y -= jobs++->out.height;
    if (!count || x >= jobs->out.width) return;
    const Boxes& job = *jobs;
    const Plane plane = picture.plane(job.plane);
    const int step = job.summary == UNEVEN_SQUARES ? 2 : 1;
    int total = 0;
    for (int row = y << job.down; row < (y + 1) << job.down; row += step) {
        for (int column = x << job.across; column < (x + 1) << job.across; column += step) {
            const auto at = [&](int below, int right) {
                return plane.nearest(row + below, column + right);
            };
            total += job.summary == UNEVEN_SQUARES ? at(0, 0) - at(1, 0) != at(0, 1) - at(1, 1)
                                                   : at(0, 0) << picture.shift;
        }
    }
    job.out(y, x) = job.summary == MEAN ? total >> (job.down + job.across) : total;
}
