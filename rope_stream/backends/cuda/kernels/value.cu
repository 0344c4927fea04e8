// max(R, G, B) straight from YUV. See image/value.py.

struct Chroma {
    float u, v;
};

// Python's side of it is PICTURE in arguments.py. A grey picture's u and v are empty.
struct Picture {
    Plane luma, u, v;
    int down, across, shift, black, span;
    float colour_floor_squared, red_v, green_u, green_v, blue_u;

    __device__ int above_black(int y, int x) const { return (luma(y, x) << shift) - black; }

    // Less what may be rounding. Like `max_rgb_minus_luma`, it counts in chroma samples.
    __device__ Chroma real_chroma(int y, int x) const {
        const float cb = (u(y, x) << shift) - U16_CENTRE, cr = (v(y, x) << shift) - U16_CENTRE;
        const float real = fmaxf(1 - colour_floor_squared / fmaxf(cb * cb + cr * cr, 1), 0);
        return {cb * real, cr * real};
    }

    __device__ int max_rgb_minus_luma(int y, int x) const {
        if (!u.width) return 0;
        const Chroma real = real_chroma(y, x);
        const float green = green_u * real.u + green_v * real.v;
        return int(fmaxf(fmaxf(red_v * real.v, green), blue_u * real.u) + 0.5f);
    }

    __device__ int value(int y, int x) const {
        return above_black(y, x) + max_rgb_minus_luma(y >> down, x >> across);
    }

    __device__ int level(int y, int x) const {
        return clamp((value(y, x) * WHITE + span / 2) / span, 0, WHITE);
    }
};
