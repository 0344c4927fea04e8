// Illumination on the thumbnail. See backends/numpy/measure.py.

// A thread for each cell.
extern "C" __global__ void shrink_picture(
    Picture picture, int shrink, int first_tap, int second_tap, Floats brightness
) {
    const auto [y, x] = locate(brightness.width);
    if (!brightness.has(y, x)) return;
    int total = 0;
    for (int tap = 0; tap < 4; ++tap) {
        const int row = y * shrink + (tap / 2 ? second_tap : first_tap);
        total += picture.value(row, x * shrink + (tap % 2 ? second_tap : first_tap));
    }
    const float per_level = 4.0f * picture.span / WHITE;
    brightness(y, x) = clamp(total / per_level, 0.0f, float(WHITE)) / WHITE + PEDESTAL;
}

// The same taps across and down.
__device__ float blur(const Floats& plane, const float* taps, int count, int y, int x) {
    float total = 0;
    for (int down = 0; down < count; ++down) {
        float row = 0;
        for (int across = 0; across < count; ++across) {
            row += taps[across] * plane.nearest(y + down - count / 2, x + across - count / 2);
        }
        total += taps[down] * row;
    }
    return total;
}

extern "C" __global__ void compute_smoothness_weights(
    Floats brightness, const float* taps, int count, int shrink, float smoothness,
    float gradient_scale, Floats right, Floats down
) {
    const auto [y, x] = locate(right.width);
    if (!right.has(y, x)) return;
    const float run = brightness.nearest(y, x + 1) - brightness(y, x);
    const float fall = brightness.nearest(y + 1, x) - brightness(y, x);
    const float gradient = fmaxf(sqrtf(run * run + fall * fall) * gradient_scale, GRADIENT_FLOOR);
    const float blurred = blur(brightness, taps, count, y, x);
    const auto edge_weight = [&](int row, int column) {
        const float step = blur(brightness, taps, count, row, column) - blurred;
        return smoothness / (gradient * fmaxf(fabsf(step) / shrink, STRUCTURE_FLOOR));
    };
    right(y, x) = right.has(y, x + 1) ? edge_weight(y, x + 1) : 0;
    down(y, x) = down.has(y + 1, x) ? edge_weight(y + 1, x) : 0;
}

// The Thomas algorithm, a thread for each column. It solves in place and uses up `edge_weights`.
// Rows are solved as the columns of transposed views.
extern "C" __global__ void smooth_columns(Floats plane, Floats edge_weights) {
    const int x = locate(plane.width).x;
    if (x >= plane.width) return;
    // Each step waits for the one before, so a run is loaded at once to pay the latency once.
    constexpr int RUN = 8;
    float values[RUN], weights[RUN], surplus = 0, pull = 0, below = 0;
    const auto load = [&](int first) {
#pragma unroll
        for (int n = 0; n < RUN; ++n) {
            values[n] = plane.nearest(first + n, x);
            weights[n] = edge_weights.nearest(first + n, x);
        }
    };
    for (int first = 0; first < plane.height; first += RUN) {
        load(first);
#pragma unroll
        for (int n = 0; n < RUN; ++n) {
            if (first + n >= plane.height) break;
            const float inverse = 1 / (1 + surplus + weights[n]);
            const float solved = (values[n] + pull) * inverse, carried = weights[n] * inverse;
            plane(first + n, x) = solved;
            edge_weights(first + n, x) = carried;
            surplus = (1 + surplus) * carried;
            pull = weights[n] * solved;
        }
    }
    for (int first = plane.height - RUN; first > -RUN; first -= RUN) {
        load(first);
#pragma unroll
        for (int n = RUN - 1; n >= 0; --n) {
            if (first + n < 0) break;
            below = values[n] + weights[n] * below;
            plane(first + n, x) = below;
        }
    }
}
