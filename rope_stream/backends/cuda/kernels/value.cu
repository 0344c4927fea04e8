// max(R, G, B) straight from YUV. See image/value.py.

struct Chroma {
    float u, v;
};

// Python's side of it is PICTURE in arguments.py. A grey picture's u and v are empty.
struct Picture {
    Plane luma, u, v;
    int down, across, shift, black, span;
    float red_v, green_u, green_v, blue_u;

    __device__ int above_black(int y, int x) const { return (luma(y, x) << shift) - black; }

    // Around zero. Like `max_rgb_minus_luma`, it counts in chroma samples.
    __device__ Chroma chroma(int y, int x) const {
        return {float((u(y, x) << shift) - U16_CENTRE), float((v(y, x) << shift) - U16_CENTRE)};
    }

    __device__ int max_rgb_minus_luma(int y, int x) const {
        if (!u.width) return 0;
        const Chroma colour = chroma(y, x);
        const float green = green_u * colour.u + green_v * colour.v;
        return int(fmaxf(fmaxf(red_v * colour.v, green), blue_u * colour.u) + 0.5f);
    }

    __device__ int value(int y, int x) const {
        return above_black(y, x) + max_rgb_minus_luma(y >> down, x >> across);
    }

    __device__ int level(int y, int x) const {
        return clamp((value(y, x) * WHITE + span / 2) / span, 0, WHITE);
    }
};
