// Correcting chroma before the gain, with a thread for each sample. See backends/numpy/colour.py.

__device__ float remove_black(float chroma, float black) {
    return chroma - clamp(chroma, fminf(black, 0), fmaxf(black, 0));
}

extern "C" __global__ void fade_chroma(
    Plane out, Plane own, Plane other, Plane luma, float luma_black, float luma_scale,
    float chroma_scale, float own_black, float other_black, float luma_weight, float chroma_weight,
    float toe, float amount, float cast
) {
    const auto [y, x] = locate(out.width);
    if (!out.has(y, x)) return;
    const float level = fmaxf((luma(y, x) - luma_black) * luma_scale, 0);
    float chroma = (own(y, x) - U16_CENTRE) * chroma_scale;
    const float real = remove_black(chroma, own_black);
    const float other_real = remove_black((other(y, x) - U16_CENTRE) * chroma_scale, other_black);
    const float evidence =
        luma_weight * level * level + chroma_weight * (real * real + other_real * other_real);
    const float paling = 0.5f * toe * toe / (level * level + toe * toe);
    const float fraction = evidence / (evidence + 1) * (1 - paling);
    const float lit = level * clamp((LAMP_LEVEL - level) / LAMP_RANGE, 0.0f, 1.0f);
    const float kept = 1 + amount * (fraction - 1);
    chroma += amount * (fraction * real - chroma) - kept * cast * lit;
    out.store(y, x, chroma / chroma_scale + (U16_CENTRE + 0.5f), U16_MAX);
}
