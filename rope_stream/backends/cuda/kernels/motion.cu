// The motion search. See backends/motion.py and backends/numpy/motion.py.

using Roots = Grid<short>;
using Integers = Grid<int>;

// Python's side of these is in motion.py.
struct RootLevels {
    Roots now[SEARCH_DEPTH], before[SEARCH_DEPTH];
};

struct Vectors {
    Integers down, across;
};

struct Products {
    Floats planes[PRODUCTS];
};

struct Refined {
    Floats down, across, error, at_rest, texture;
};

// The running mean's levels are only needed for the search, so they borrow `warped`.
extern "C" __global__ void collapse_for_search(Bands bands) {
    const auto [band, y, x] = bands.locate_square(1);
    if (!band) return;
    const Samples& coarser = band[1].is_coarsest() ? band[1].mean : band[1].warped;
    band->warped(y, x) = add_detail(upsample(coarser, y, x), Sample(band->mean(y, x)));
}

// The loops are kept, since nested four deep they would take long to compile.
template <typename Read>
__device__ Sample halve_plainly(const View& finer, int y, int x, Read read) {
    Sample columns = 0;
#pragma unroll 1
    for (int column = 2 * x; column < 2 * x + 2; ++column) {
        Sample rows = 0;
#pragma unroll 1
        for (int row = 2 * y; row < 2 * y + 2; ++row) {
            rows += read(min(row, finer.height - 1), min(column, finer.width - 1));
        }
        columns += rows >> 1;
    }
    return columns >> 1;
}

// Each level of roots is made straight from the samples, so that one launch serves them all.
template <int depth>
__device__ Sample
find_root(const Samples& level, const View* shapes, const SearchTuning& search, int y, int x) {
    if constexpr (depth == 0) {
        return Sample(take_root(float(halve_plainly(level, y, x, level)), search));
    } else {
        return halve_plainly(shapes[depth - 1], y, x, [&](int row, int column) {
            return find_root<depth - 1>(level, shapes, search, row, column);
        });
    }
}

template <int depth = 0>
__device__ void store_roots(
    const Samples& level, const Roots* roots, const SearchTuning& search, int y, int x
) {
    if (roots[depth].has(y, x)) roots[depth](y, x) = find_root<depth>(level, roots, search, y, x);
    if constexpr (depth + 1 < SEARCH_DEPTH) store_roots<depth + 1>(level, roots, search, y, x);
}

// A thread for each of the finest roots. Levels that are not in use are empty.
extern "C" __global__ void take_roots(
    Samples now, Samples before, RootLevels roots, const SearchTuning* search
) {
    const auto [y, x] = locate(roots.now[0].width);
    store_roots(now, roots.now, *search, y, x);
    store_roots(before, roots.before, *search, y, x);
}

struct Match {
    int down, across;
    float yt, xt, error;
};

// A thread for each patch.
extern "C" __global__ void search_patches(Vectors found, Vectors coarser, Roots now, Roots before) {
    const Place at = locate(found.down.width);
    if (!found.down.has(at.y, at.x)) return;
    const auto visit_patch = [&](auto visit) {
#pragma unroll 4
        for (int n = 0; n < SEARCH_PATCH * SEARCH_PATCH; ++n) {
            const int y = at.y * SEARCH_PATCH + n / SEARCH_PATCH;
            const int x = at.x * SEARCH_PATCH + n % SEARCH_PATCH;
            const int slope_y = (now.nearest(y + 1, x) - now.nearest(y - 1, x)) >> 1;
            visit(y, x, slope_y, (now.nearest(y, x + 1) - now.nearest(y, x - 1)) >> 1);
        }
    };
    const auto covariance = [](int products, int first, int second) {
        return covary(float(products), float(first), float(second));
    };
    int sum_y = 0, sum_x = 0, yy = 0, xy = 0, xx = 0;
    visit_patch([&](int, int, int slope_y, int slope_x) {
        sum_y += slope_y, sum_x += slope_x;
        yy += slope_y * slope_y, xy += slope_y * slope_x, xx += slope_x * slope_x;
    });
    const auto shift_between = [](int first, int second, int vector) {
        const int phase = vector & ((1 << PHASE_BITS) - 1);
        return first + int(scale(second - first, phase * (Q15 >> PHASE_BITS)));
    };
    const auto match = [&](int down, int across) {
        int sum_t = 0, yt = 0, xt = 0, tt = 0;
        visit_patch([&](int y, int x, int slope_y, int slope_x) {
            const int top = y + (down >> PHASE_BITS), left = x + (across >> PHASE_BITS);
            const auto row = [&](int n) {
                return shift_between(before.nearest(n, left), before.nearest(n, left + 1), across);
            };
            const int t = now.nearest(y, x) - shift_between(row(top), row(top + 1), down);
            sum_t += t, yt += slope_y * t, xt += slope_x * t, tt += t * t;
        });
        return Match{
            down, across, covariance(yt, sum_y, sum_t), covariance(xt, sum_x, sum_t),
            covariance(tt, sum_t, sum_t)
        };
    };
    // `motion.find_best_match`: the four nearest parents, and then the steps.
    Match best = {};
#pragma unroll 1
    for (int n = 0; n < 4 + SEARCH_STEPS; ++n) {
        int down = best.down, across = best.across;
        if (n < 4) {
            const int y = at.y / 2 + n / 2 * (2 * (at.y % 2) - 1);
            const int x = at.x / 2 + n % 2 * (2 * (at.x % 2) - 1);
            down = coarser.down.nearest(y, x), across = coarser.across.nearest(y, x);
        } else {
            const Several<2> step = step_patch(
                covariance(yy, sum_y, sum_y), covariance(xy, sum_y, sum_x),
                covariance(xx, sum_x, sum_x), best.yt, best.xt
            );
            down += int(step[0]), across += int(step[1]);
        }
        const Match tried = match(down, across);
        if (n == 0 || tried.error < best.error) best = tried;
    }
    found.down(at.y, at.x) = 2 * best.down;
    found.across(at.y, at.x) = 2 * best.across;
}

// A thread for each sample.
extern "C" __global__ void move_by_patches(
    Samples moved, Samples before, Vectors patches, Grid<short> weights
) {
    const auto [y, x] = locate(moved.width);
    if (!moved.has(y, x)) return;
    const int row = y / (2 * SEARCH_PATCH), column = x / (2 * SEARCH_PATCH);
    moved(y, x) = warp(before, y, x, patches.down(row, column), patches.across(row, column), weights);
}

// A thread for each block, in this kernel and the next two. It has `cells` along its side.
extern "C" __global__ void multiply_slopes(
    Products sums, Samples now, Samples before, Samples moved, int cells
) {
    const Place at = locate(sums.planes[0].width);
    if (!sums.planes[0].has(at.y, at.x)) return;
    float totals[PRODUCTS] = {};
#pragma unroll 1
    for (int right = 0; right < cells; ++right) {
        float column[PRODUCTS] = {};
#pragma unroll 1
        for (int below = 0; below < cells; ++below) {
            const auto read = [&](auto sample) {
                return read_cell(at.y * cells + below, at.x * cells + right, sample);
            };
            const auto slope = [&](int down, int across) {
                return read([&](int y, int x) {
                    const Sample after = moved.nearest(y + down, x + across);
                    return (after - moved.nearest(y - down, x - across)) >> 1;
                });
            };
            const auto error = [&](const Samples& old) {
                return read([&](int y, int x) { return now.nearest(y, x) - old.nearest(y, x); });
            };
            const Cell y = slope(1, 0), x = slope(0, 1), t = error(moved);
            column[0] += sum_squares(y), column[1] += sum_products(y, x);
            column[2] += sum_squares(x), column[3] += sum_products(y, t);
            column[4] += sum_products(x, t), column[5] += sum_squares(t);
            column[6] += sum_squares(error(before));
        }
#pragma unroll
        for (int n = 0; n < PRODUCTS; ++n) totals[n] += column[n];
    }
#pragma unroll
    for (int n = 0; n < PRODUCTS; ++n) sums.planes[n](at.y, at.x) = totals[n];
}

extern "C" __global__ void refine_blocks(
    Refined out, Products sums, Vectors patches, int cells, const SearchTuning* search
) {
    const Place at = locate(out.error.width);
    const int y = at.y, x = at.x, side = CELL * cells;
    if (!out.error.has(y, x)) return;
    float own[PRODUCTS], pooled[PRODUCTS];
#pragma unroll
    for (int n = 0; n < PRODUCTS; ++n) {
        const Floats& plane = sums.planes[n];
        const auto row = [&](int m) {
            return pool(plane.nearest(m, x - 1), plane.nearest(m, x), plane.nearest(m, x + 1));
        };
        own[n] = plane(y, x);
        pooled[n] = pool(row(y - 1), row(y), row(y + 1));
    }
    const Several<5> found = refine_block(own, pooled, float(side * side), *search);
    const int row = y * side / (2 * SEARCH_PATCH), column = x * side / (2 * SEARCH_PATCH);
    out.down(y, x) = float(patches.down(row, column)) + found[0];
    out.across(y, x) = float(patches.across(row, column)) + found[1];
    out.error(y, x) = found[2], out.at_rest(y, x) = found[3], out.texture(y, x) = found[4];
}

extern "C" __global__ void choose_vectors(
    Vectors vectors, Floats errors, Refined blocks, int level, const SearchTuning* search
) {
    const Place at = locate(errors.width);
    if (!errors.has(at.y, at.x)) return;
    const auto moves = [&](int y, int x, float support) {
        return is_moving(blocks.error.nearest(y, x), blocks.at_rest.nearest(y, x), support, *search);
    };
    float support = 0;
#pragma unroll 1
    for (int y = at.y - SUPPORT_REACH; y <= at.y + SUPPORT_REACH; ++y) {
        for (int x = at.x - SUPPORT_REACH; x <= at.x + SUPPORT_REACH; ++x) support += moves(y, x, 0);
    }
    const auto choose = [&](const Floats& plane) {
        float around[9];
#pragma unroll
        for (int n = 0; n < 9; ++n) around[n] = plane.nearest(at.y + n / 3 - 1, at.x + n % 3 - 1);
        return moves(at.y, at.x, support) ? int(median_of_9(around) * float(1 << level)) : 0;
    };
    vectors.down(at.y, at.x) = choose(blocks.down);
    vectors.across(at.y, at.x) = choose(blocks.across);
    errors(at.y, at.x) = fminf(blocks.error(at.y, at.x), blocks.at_rest(at.y, at.x));
}
