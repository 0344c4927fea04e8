// A running mean over time, then a filter that keeps edges. See backends/numpy/denoise.py.

__device__ float blur_blocks(const Floats& grid, int y, int x) {
    const float taps[] = {0.25f, 0.5f, 0.25f};
    return blur(taps, 3, [&](int down, int across) { return grid.nearest(y + down, x + across); });
}

// 1-2-1 down and then across, over whatever `read(down, across)` gives, as means that round up.
template <typename Read>
__device__ int binomial_blur(Read read) {
    const auto weigh = [](int before, int middle, int after) {
        return ((before + after + 1) / 2 + middle + 1) / 2;
    };
    const auto column = [&](int x) { return weigh(read(-1, x), read(0, x), read(1, x)); };
    return weigh(column(-1), column(0), column(1));
}

// A thread for each block of samples.
extern "C" __global__ void measure_motion(
    Plane plane, int shift, U16Plane mean, Floats shifts, Floats energies
) {
    const auto [y, x] = locate(shifts.width);
    if (!shifts.has(y, x)) return;
    float total = 0, energy = 0;
    for (int row = y * BLOCK; row < (y + 1) * BLOCK; ++row) {
        for (int column = x * BLOCK; column < (x + 1) * BLOCK; ++column) {
            const int current = plane.nearest(row, column) << shift;
            const float difference = current - mean.nearest(row, column);
            total += difference;
            energy += difference * difference;
        }
    }
    total /= BLOCK * BLOCK;
    shifts(y, x) = total * total;
    energies(y, x) = energy / (BLOCK * BLOCK);
}

// A thread for each block of samples: one Kalman step, and the blend that it calls for.
extern "C" __global__ void update_mean(
    Plane plane, int shift, Floats shifts, Floats energies, float variance, int has_history,
    Floats kalman_gain, U16Plane mean
) {
    const auto [y, x] = locate(kalman_gain.width);
    if (!kalman_gain.has(y, x)) return;
    float weight = 1;
    if (has_history) {
        const float expected = 1 + kalman_gain(y, x);
        const float shifted = blur_blocks(shifts, y, x) * (BLOCK * BLOCK / variance);
        const float stirred = blur_blocks(energies, y, x) / variance;
        float prior_variance = kalman_gain(y, x) + PROCESS_NOISE;
        prior_variance += SHIFT_WEIGHT * fmaxf(shifted - SHIFT_ALLOWED * expected, 0);
        prior_variance += ENERGY_WEIGHT * fmaxf(stirred - ENERGY_ALLOWED * expected, 0);
        weight = prior_variance / (1 + prior_variance);
    }
    kalman_gain(y, x) = weight;
    const unsigned fraction = weight * U16_MAX;
    for (int row = y * BLOCK; row < min((y + 1) * BLOCK, mean.height); ++row) {
        for (int column = x * BLOCK; column < min((x + 1) * BLOCK, mean.width); ++column) {
            const unsigned current = plane(row, column) << shift;
            const unsigned old = has_history ? mean(row, column) : current;
            mean(row, column) = old - (old * fraction >> 16) + (current * fraction >> 16);
        }
    }
}

// A block for each square tile, whose near blur it keeps in shared memory with a margin.
extern "C" __global__ void shrink_bands(
    U16Plane mean, Floats kalman_gain, float random_variance, float fixed_variance, int deadband,
    Floats broad_means, Floats allowed, int is_debanding, U16Plane result
) {
    constexpr int MARGIN = 2, SIDE = TILE + 2 * MARGIN;
    __shared__ int nears[SIDE][SIDE];
    const Place corner = tile_corner(mean.width, TILE);
    const int threads = blockDim.x * blockDim.y;
    for (int n = threadIdx.y * blockDim.x + threadIdx.x; n < SIDE * SIDE; n += threads) {
        const int y = clamp(corner.y - MARGIN + n / SIDE, 0, mean.height - 1);
        const int x = clamp(corner.x - MARGIN + n % SIDE, 0, mean.width - 1);
        nears[n / SIDE][n % SIDE] =
            binomial_blur([&](int down, int across) { return mean.nearest(y + down, x + across); });
    }
    __syncthreads();

    const int column = threadIdx.x, x = corner.x + column;
    for (int row = threadIdx.y; row < TILE && mean.has(corner.y + row, x); row += blockDim.y) {
        const int y = corner.y + row;
        const auto spaced = [&](int down, int across) {
            return nears[row + MARGIN * (1 + down)][column + MARGIN * (1 + across)];
        };
        float base = binomial_blur(spaced);
        const float fine = mean(y, x) - spaced(0, 0), broad = spaced(0, 0) - base;
        if (is_debanding) base += deband(base, broad_means, allowed, y, x);
        const float variance = kalman_gain(y / BLOCK, x / BLOCK) * random_variance + fixed_variance;
        const float broad_energy = broad * broad;
        const float fine_energy = fine * fine + BROAD_EVIDENCE * broad_energy;
        base += broad * broad_energy / (broad_energy + BROAD_THRESHOLD * variance);
        base += fine * fine_energy / (fine_energy + FINE_THRESHOLD * variance);
        const int fresh = clamp(base + 0.5f, 0.0f, float(U16_MAX));
        const int lag = result(y, x) - fresh;
        const int decayed = lag - clamp(lag, -DEADBAND_DECAY, DEADBAND_DECAY);
        result(y, x) = fresh + clamp(decayed, -deadband, deadband);
    }
}
