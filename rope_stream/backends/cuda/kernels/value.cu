// max(R, G, B) straight from YUV. See image/value.py and backends/numpy/render.py.

// At one chroma sample, in 16-bit units.
struct Colour {
    float luma;
    int luma_spread;
    float u, v;
    int max_rgb_minus_luma;
};

// Python's side of it is PICTURE in arguments.py. A grey picture's u and v are empty.
struct Picture {
    Plane luma, u, v;
    int down, across, shift, black, span, fades;
    float red_v, green_u, green_v, blue_u;
    Fading fading;

    __device__ Plane plane(int n) const { return n == 0 ? luma : n == 1 ? u : v; }

    // With the code raised to `floor`.
    __device__ int above_black(int y, int x, int floor = 0) const {
        return (max(luma.nearest(y, x), floor) << shift) - black;
    }

    __device__ Colour colour(int y, int x, int floor = 0) const {
        int total = 0, lowest = U16_MAX, highest = -U16_MAX;
        for (int row = y << down; row < (y + 1) << down; ++row) {
            for (int column = x << across; column < (x + 1) << across; ++column) {
                const int sample = above_black(row, column, floor);
                total += sample, lowest = min(lowest, sample), highest = max(highest, sample);
            }
        }
        const float mean = float(total) / (1 << (down + across));
        if (!u.width) return {mean, highest - lowest, 0, 0, 0};
        Several<2> chroma = {
            {float((u(y, x) << shift) - U16_CENTRE), float((v(y, x) << shift) - U16_CENTRE)}
        };
        if (fades) chroma = fade_chroma(mean, chroma[0], chroma[1], fading);
        const float green = green_u * chroma[0] + green_v * chroma[1];
        const float largest = fmaxf(fmaxf(red_v * chroma[1], green), blue_u * chroma[0]);
        return {mean, highest - lowest, chroma[0], chroma[1], int(largest + 0.5f)};
    }

    __device__ int value(int y, int x) const {
        return above_black(y, x) + colour(y >> down, x >> across).max_rgb_minus_luma;
    }

    __device__ int level(int y, int x) const {
        return clamp((value(y, x) * WHITE + span / 2) / span, 0, WHITE);
    }
};
