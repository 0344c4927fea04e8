// The temporal and spatial filters, with a thread for each cell. See backends/numpy/history.py.

// Python's side of it is PLAN in history.py. The maps have their parts one below the other.
struct Plan {
    const BandTuning* tunings;
    Floats point_weights, noise_map, flatness_map;
    int block_bits, block_rows;

    __device__ const BandTuning& tuning(const Band* band) const {
        return tunings[band->plane * BANDS + band->band];
    }

    __device__ float noise(const Band* band, int y, int x) const {
        return look_up(noise_map, band->plane * BANDS + band->band, band, y, x);
    }

    __device__ float look_up(const Floats& map, int part, const Band* band, int y, int x) const {
        const int row = ((y * CELL + CELL / 2) << (band->band + band->down)) >> block_bits;
        const int column = ((x * CELL + CELL / 2) << (band->band + band->across)) >> block_bits;
        return map.nearest(part * block_rows + min(row, block_rows - 1), column);
    }
};

struct Cell {
    Sample samples[CELL][CELL];
};

// Calls `visit(row, column)` for each sample of a cell.
template <typename Visit>
__device__ void visit_cell(Visit visit) {
#pragma unroll
    for (int n = 0; n < CELL * CELL; ++n) visit(n / CELL, n % CELL);
}

template <typename Read>
__device__ Cell read_cell(int y, int x, Read read) {
    Cell cell;
    visit_cell([&](int row, int column) {
        cell.samples[row][column] = read(y * CELL + row, x * CELL + column);
    });
    return cell;
}

// In the order in which vector code adds them.
__device__ float sum_products(const Cell& first, const Cell& second) {
    const auto pair = [&](int y, int x) {
        const Sample *a = &first.samples[y][x], *b = &second.samples[y][x];
        if (SAMPLE_BITS < 16) return float((long long)a[0] * b[0] + (long long)a[1] * b[1]);
        return float(a[0]) * float(b[0]) + float(a[1]) * float(b[1]);
    };
    const auto half = [&](int x) { return (pair(0, x) + pair(1, x)) + (pair(2, x) + pair(3, x)); };
    return half(0) + half(2);
}

__device__ float sum_squares(const Cell& cell) { return sum_products(cell, cell); }

__device__ Sample to_q15(float gain) { return int(gain * (Q15 - 1)); }

__device__ Sample find_residual(const Band* band, Sample fresh, int y, int x) {
    return greater(subtract_saturating(fresh, band->mean(y, x)), -TOP);
}

__device__ Cell read_residual(const Band* band, int y, int x) {
    return read_cell(y, x, [&](int row, int column) {
        return find_residual(band, band_of(band, &Band::level, row, column), row, column);
    });
}

__device__ Cell read_mean(const Band* band, int y, int x) {
    return read_cell(y, x, [&](int row, int column) { return band->mean(row, column); });
}

// A thread for each band and probe.
extern "C" __global__ void probe_bands(
    Bands bands, Plan plan, Grid<int> points, Floats residuals, Floats details, Floats kalman_gains
) {
    const Place at = locate(PROBES);
    if (!residuals.has(at.y, at.x)) return;
    const Band* band = bands.all + at.y;
    const Floats& gains = band->kalman_gains;
    const int top = min((points(0, at.x) >> (band->band + band->down)) / CELL, gains.height - 2);
    const int left = min((points(1, at.x) >> (band->band + band->across)) / CELL, gains.width - 2);
    const auto fill = [&](const Floats& out, auto read) {
        float columns[2] = {};
        for (int n = 0; n < 4; ++n) {
            const float found = read(top + n % 2, left + n / 2);
            n < 2 ? columns[0] += found : columns[1] += found;
        }
        out(at.y, at.x) = (columns[0] + columns[1]) * 0.25f;
    };
    const float unit = plan.tuning(band).energy_unit;
    fill(residuals, [&](int y, int x) { return sum_squares(read_residual(band, y, x)) * unit; });
    fill(details, [&](int y, int x) { return sum_squares(read_mean(band, y, x)) * unit; });
    fill(kalman_gains, [&](int y, int x) { return gains(y, x); });
}

// The same threads. The one whose probe has the rank PROBE_RANK gives the band's reading.
extern "C" __global__ void rank_probes(
    Plan plan, Floats residuals, Floats kalman_gains, float* readings
) {
    const Place at = locate(PROBES);
    if (!residuals.has(at.y, at.x)) return;
    const auto sample = [&](int n) {
        return residuals(at.y, n) / (1 + kalman_gains(at.y, n)) *
               plan.point_weights(at.y / BANDS, n);
    };
    const float own = sample(at.x);
    int rank = 0;
    for (int n = 0; n < PROBES; ++n) rank += n < at.x ? sample(n) <= own : sample(n) < own;
    if (rank == PROBE_RANK) readings[at.y] = own;
}

extern "C" __global__ void find_changes(
    Bands bands, Plan plan, const float* readings, int is_probed
) {
    const auto [band, y, x] = bands.locate_square(CELL);
    if (!band) return;
    const BandTuning& tuning = plan.tuning(band);
    float variance = tuning.least_variance;
    if (is_probed) {
        const int first = band->plane * BANDS;
        float reading = readings[first];
        for (int n = first; n <= first + band->band; ++n) {
            reading = limit_reading(readings[n], reading, plan.tunings[n]);
        }
        variance = find_variance(reading, tuning);
    }
    const float energy = sum_squares(read_residual(band, y, x)) * tuning.energy_unit;
    variance *= plan.noise(band, y, x);
    band->variances(y, x) = variance;
    float finer = 0;
    for (int n = 0; band->band && n < 4; ++n) {
        finer = fmaxf(finer, band[-1].kalman_gains.nearest(2 * y + n / 2, 2 * x + n % 2));
    }
    band->changes(y, x) = find_change(energy, variance, band->kalman_gains(y, x), finer, tuning);
}

extern "C" __global__ void merge_bands(Bands bands, Plan plan, int nudge) {
    const auto [band, y, x] = bands.locate_square(CELL);
    if (!band) return;
    const float coarser = band->is_coarsest() ? 0 : band[1].changes(y / 2, x / 2);
    const int like_luma = band->band + band->across, luma_y = (y << band->down) >> band->across;
    const float luma =
        band->plane && like_luma < BANDS ? bands.all[like_luma].changes.nearest(luma_y, x) : 0;
    float& gain = band->kalman_gains(y, x);
    gain = update_kalman_gain(gain, band->changes(y, x), coarser, luma, plan.tuning(band));
    for (int row = y * CELL; row < (y + 1) * CELL; ++row) {
        for (int column = x * CELL; column < (x + 1) * CELL; ++column) {
            const Sample fresh = band_of(band, &Band::level, row, column);
            const Sample residual = find_residual(band, fresh, row, column);
            band->mean(row, column) = blend(fresh, residual, to_q15(1 - gain), Sample(nudge));
        }
    }
}

// Broad detail, and fine detail across, down and diagonally.
__device__ Sample read_subband(const Band* band, int subband, int y, int x) {
    const auto part = [&](int row) {
        const auto at = [&](int column) { return Sample(band->mean.nearest(row, column)); };
        const Sample high = sharpen(at(x - 1), at(x), at(x + 1));
        return subband % 2 ? high : at(x) - high;
    };
    const Sample middle = part(y), high = sharpen(part(y - 1), middle, part(y + 1));
    return subband / 2 ? high : middle - high;
}

extern "C" __global__ void measure_bands(Bands bands, Plan plan) {
    const Spot at = bands.locate_square(CELL);
    if (!at.band || at.band->is_coarsest()) return;
    const auto store = [&](int n, float sum) {
        at.band->energies[n](at.y, at.x) = sum * plan.tuning(at.band).energy_unit;
    };
    if (at.band->plane) {
        const Cell own = read_mean(at.band, at.y, at.x);
        const Cell guide = read_cell(at.y, at.x, [&](int y, int x) {
            return band_of(at.band, &Band::guide, y, x);
        });
        store(0, sum_squares(own)), store(1, sum_products(own, guide)),
            store(2, sum_squares(guide));
        return;
    }
    for (int n = 0; n < 4; ++n) {
        const auto read = [&](int y, int x) { return read_subband(at.band, n, y, x); };
        store(n, sum_squares(read_cell(at.y, at.x, read)));
    }
}

struct Surroundings {
    Several<4> energies;
    float noise_left, flatness;
};

__device__ Surroundings look_around(const Band* band, const Plan& plan, int y, int x) {
    const auto pooled = [&](int n) {
        const Floats& cells = band->energies[n];
        const auto row = [&](int m) {
            return pool(cells.nearest(m, x - 1), cells.nearest(m, x), cells.nearest(m, x + 1));
        };
        return pool(row(y - 1), row(y), row(y + 1));
    };
    return {
        {{pooled(0), pooled(1), pooled(2), pooled(3)}},
        band->kalman_gains(y, x) * plan.noise(band, y, x),
        plan.look_up(plan.flatness_map, band->plane, band, y, x),
    };
}

// The shrunk bands go into `level`, where they are then collapsed.
extern "C" __global__ void shrink_bands(Bands bands, Plan plan) {
    const auto [band, y, x] = bands.locate_square(CELL);
    if (!band) return;
    Several<4> gains = {};
    // Luma's gains depend on those of every coarser band. Finding them again saves launches.
    for (int up = SHRUNK_BANDS - 1 - band->band; up >= 0; --up) {
        if (band->plane && up) continue;
        const auto [energies, left, flatness] = look_around(band + up, plan, y >> up, x >> up);
        const BandTuning& tuning = plan.tuning(band + up);
        if (band->plane) {
            const auto found =
                find_guided_gains(energies[0], energies[1], energies[2], left, flatness, tuning);
            gains = {{found[0], found[1]}};
        } else {
            gains = find_subband_gains(energies, gains, left, flatness, tuning);
        }
    }
    const Sample seam_weight = plan.tuning(band).seam_weight;
    const Sample seam_limit = plan.tuning(band).seam_limit;
    for (int row = y * CELL; row < (y + 1) * CELL; ++row) {
        for (int column = x * CELL; column < (x + 1) * CELL; ++column) {
            Sample detail = band->mean(row, column);
            if (band->plane && !band->is_coarsest()) {
                const Sample guide = band_of(band, &Band::guide, row, column);
                detail =
                    add_saturating(scale(detail, to_q15(gains[0])), scale(guide, to_q15(gains[1])));
            } else if (!band->is_coarsest()) {
                detail = 0;
#pragma unroll
                for (int n = 0; n < 4; ++n) {
                    const Sample part = scale(read_subband(band, n, row, column), to_q15(gains[n]));
                    const int place = n == 1 ? column : row;
                    const bool at_seam = (n == 1 || n == 2) && (place + 1) % CELL < 2;
                    detail += at_seam ? soften(part, seam_weight, seam_limit) : part;
                }
            }
            band->level(row, column) = detail;
        }
    }
}

// A thread for each 2×2 samples of luma's result.
extern "C" __global__ void restore_specks(Bands bands, Plan plan, int shift, Samples row_terms) {
    const Spot at = bands.locate_square(2);
    if (!at.band) return;
    const Band* band = at.band;
    Sample removed[2][2];
    for (int n = 0; n < 4; ++n) {
        const int y = 2 * at.y + n / 2, x = 2 * at.x + n % 2, row = min(y, band->source.height - 1);
        const Sample fresh = load_sample(band->source.nearest(y, x), shift, row_terms, row);
        removed[n / 2][n % 2] = subtract_saturating(fresh, band->level(y, x));
    }
    const auto pair = [&](int x) { return float(quarter(removed[0][x]) + quarter(removed[1][x])); };
    const float variance = band->variances(at.y / 2, at.x / 2);
    const Sample weight = to_q15(weigh_speck(pair(0) + pair(1), variance, plan.tuning(band)));
    for (int n = 0; n < 4; ++n) {
        const int y = 2 * at.y + n / 2, x = 2 * at.x + n % 2;
        const Sample restored = scale(removed[n / 2][n % 2], weight);
        store_result(band, y, x, add_detail(Sample(band->level(y, x)), restored));
    }
}
