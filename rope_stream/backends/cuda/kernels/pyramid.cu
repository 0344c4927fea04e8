// Building, collapsing and warping pyramids. See backends/numpy/pyramid.py.
//
// One launch covers several bands, which lie one below the other. So each kernel takes the
// `Bands` that it covers.

using Samples = Grid<Stored>;

// Python's side of it is BAND in history.py. Those of one plane follow one another, finest first.
struct Band {
    // `level` is the new frame's, and then the result's. U and V share one `guide`.
    Samples mean, level, warped, guide;
    Floats kalman_gains, changes, variances, energies[4];
    // The plane as it last came in, and as it goes out.
    Plane source, result;
    int plane, band, down, across;

    __device__ bool is_coarsest() const { return band == BANDS - 1; }
};

struct Spot {
    const Band* band;
    int y, x;
};

// `count` bands, at intervals of `step` from the `first` of `all`. See SELECTION in history.py.
struct Bands {
    const Band* all;
    int first, count, step;

    // This thread's square of that side. Its band is null if it has none.
    __device__ Spot locate_square(int side) const {
        auto [y, x] = locate(all[first].mean.width / side);
        for (int n = 0; n < count; ++n) {
            const Band* band = all + first + n * step;
            const int height = band->mean.height / side;
            if (y < height) return {x < band->mean.width / side ? band : nullptr, y, x};
            y -= height;
        }
        return {nullptr, 0, 0};
    }
};

// A sample of the next finer level than the one that `read(y, x)` gives.
template <typename Read>
__device__ Sample upsample(const View& coarser, int y, int x, Read read) {
    const auto far = [](int n, int size) { return clamp(n / 2 + 2 * (n % 2) - 1, 0, size - 1); };
    const auto widen = [&](int row) {
        return interpolate(Sample(read(row, x / 2)), Sample(read(row, far(x, coarser.width))));
    };
    return interpolate(widen(y / 2), widen(far(y, coarser.height)));
}

__device__ Sample upsample(const Samples& coarser, int y, int x) {
    return upsample(coarser, y, x, [&](int row, int column) { return coarser(row, column); });
}

using Pyramid = Samples Band::*;

__device__ Sample band_of(const Band* band, Pyramid levels, int y, int x) {
    const Sample level = (band->*levels)(y, x);
    return band->is_coarsest() ? level : level - upsample(band[1].*levels, y, x);
}

// A sample of the next coarser level than the one that `read(y, x)` gives.
template <typename Read>
__device__ Sample downsample(const View& finer, int y, int x, Read read) {
    const auto column = [&](int n) {
        const auto at = [&](int row) {
            return Sample(
                read(clamp(2 * y + row, 0, finer.height - 1), clamp(2 * x + n, 0, finer.width - 1))
            );
        };
        return halve(at(-1), at(0), at(1), at(2));
    };
    return halve(column(-1), column(0), column(1), column(2));
}

__device__ void halve_into(const Band* band, Pyramid levels, int y, int x) {
    const Samples& finer = band[-1].*levels;
    const auto read = [&](int row, int column) { return finer(row, column); };
    (band->*levels)(y, x) = downsample(finer, y, x, read);
}

__device__ Sample load_sample(int code, int shift, const Samples& row_terms, int row) {
    const Sample sample = ((long long)code << shift << SAMPLE_BITS) >> 16;
    if (!row_terms.width) return sample;
    return correct_row(sample, Sample(row_terms(row, 0)), Sample(row_terms(row, 1)));
}

__device__ void store_result(const Band* band, int y, int x, Sample level) {
    if (!band->result.has(y, x)) return;
    constexpr int spare_bits = SAMPLE_BITS > 16 ? SAMPLE_BITS - 16 : 0;
    band->result.store(y, x, (level + (1 << spare_bits >> 1)) >> spare_bits, U16_MAX);
}

// Threads race only to write the same value.
extern "C" __global__ void compare_planes(Picture picture, int* differs, Bands bands) {
    const auto [band, y, x] = bands.locate_square(1);
    if (!band || !band->source.has(y, x)) return;
    if (picture.plane(band->plane)(y, x) != band->source(y, x)) *differs = 1;
}

// `row_terms` has the planes' rows one below the other, or is empty.
extern "C" __global__ void load_planes(Picture picture, Bands bands, Samples row_terms) {
    const auto [band, y, x] = bands.locate_square(1);
    if (!band) return;
    const Plane plane = picture.plane(band->plane);
    const int first_row = band->plane ? picture.luma.height + (band->plane - 1) * plane.height : 0;
    const int code = plane.nearest(y, x), row = first_row + min(y, plane.height - 1);
    if (plane.has(y, x)) band->source.store(y, x, code, U16_MAX);
    band->level(y, x) = load_sample(code, picture.shift, row_terms, row);
}

extern "C" __global__ void halve_levels(Bands bands, int is_warped) {
    const auto [band, y, x] = bands.locate_square(1);
    if (band) halve_into(band, is_warped ? &Band::warped : &Band::level, y, x);
}

// The finest level is luma's, at chroma's size. The next is made from luma too, so that one launch
// serves both.
extern "C" __global__ void build_guide(Bands bands) {
    const Spot at = bands.locate_square(1);
    if (!at.band) return;
    if (at.band->band > 1) return halve_into(at.band, &Band::guide, at.y, at.x);
    const auto average_run = [](int first, int bits, auto item) {
        const auto pair = [&](int n) { return average(item(first + n), item(first + n + 1)); };
        return bits == 0 ? item(first) : bits == 1 ? pair(0) : average(pair(0), pair(2));
    };
    const int down = at.band->down, across = at.band->across;
    const auto read = [&](int y, int x) { return Sample(bands.all->level.nearest(y, x)); };
    const auto finest = [&](int row, int column) {
        return average_run(column << across, across, [&](int x) {
            return average_run(row << down, down, [&](int y) { return read(y, x); });
        });
    };
    at.band->guide(at.y, at.x) =
        at.band->band ? downsample(at.band[-1].guide, at.y, at.x, finest) : finest(at.y, at.x);
}

extern "C" __global__ void split_warped(Bands bands) {
    const auto [band, y, x] = bands.locate_square(1);
    if (band) band->mean(y, x) = band_of(band, &Band::warped, y, x);
}

// Turns a band into a level, from the next band and the level beyond that.
extern "C" __global__ void collapse_two_bands(Bands bands, int is_result) {
    const Spot at = bands.locate_square(1);
    if (!at.band) return;
    const Pyramid pyramid = is_result ? &Band::level : &Band::mean;
    const Samples &own = at.band->*pyramid, &next = at.band[1].*pyramid;
    const Sample smooth = upsample(next, at.y, at.x, [&](int y, int x) {
        return add_detail(upsample(at.band[2].*pyramid, y, x), Sample(next(y, x)));
    });
    const Sample level = add_detail(smooth, Sample(own(at.y, at.x)));
    own(at.y, at.x) = level;
    if (is_result && !at.band->band) store_result(at.band, at.y, at.x, level);
}

// The sample that lies that far from this place.
__device__ Sample
warp(const Samples& level, int y, int x, int down, int across, const Grid<short>& weights) {
    const auto resample_run = [&](int place, int vector, auto read) {
        const int first = place + (vector >> PHASE_BITS) - 1,
                  phase = vector & ((1 << PHASE_BITS) - 1);
        const Sample samples[] = {read(first), read(first + 1), read(first + 2), read(first + 3)};
        return resample(samples, &weights(phase, 0));
    };
    return resample_run(y, down, [&](int row) {
        return resample_run(x, across, [&](int n) { return Sample(level.nearest(row, n)); });
    });
}

extern "C" __global__ void warp_means(
    Bands bands, Grid<int> down, Grid<int> across, int block_bits, Grid<short> weights
) {
    const Spot at = bands.locate_square(1);
    if (!at.band) return;
    const int row = at.y >> (block_bits - at.band->down),
              column = at.x >> (block_bits - at.band->across);
    const int dy = down.nearest(row, column) >> at.band->down;
    const int dx = across.nearest(row, column) >> at.band->across;
    at.band->warped(at.y, at.x) = warp(at.band->mean, at.y, at.x, dy, dx, weights);
}
