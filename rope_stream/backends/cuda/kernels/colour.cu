// Correcting chroma before the gain, with a thread for each sample. See backends/numpy/colour.py.

__device__ float remove_black(float chroma, float black) {
    return chroma - clamp(chroma, fminf(black, 0), fmaxf(black, 0));
}

extern "C" __global__ void fade_chroma(
    Result new_u, Result new_v, Plane luma, Plane u, Plane v, int shift, int down, int across,
    float luma_black, float luma_scale, float chroma_scale, float u_black, float v_black,
    float luma_weight, float chroma_weight, float toe, float amount, float u_cast, float v_cast
) {
    const Place at = locate(new_u.width);
    if (!new_u.has(at.y, at.x)) return;
    const float mean = average_box(luma, at.y, at.x, 1 << down, 1 << across) * (1 << shift);
    const float level = fmaxf((mean - luma_black) * luma_scale, 0);
    const float cb = ((u(at.y, at.x) << shift) - U16_CENTRE) * chroma_scale;
    const float cr = ((v(at.y, at.x) << shift) - U16_CENTRE) * chroma_scale;
    const float real_cb = remove_black(cb, u_black), real_cr = remove_black(cr, v_black);
    const float evidence =
        luma_weight * level * level + chroma_weight * (real_cb * real_cb + real_cr * real_cr);
    const float paling = 0.5f * toe * toe / (level * level + toe * toe);
    const float fraction = evidence / (evidence + 1) * (1 - paling);
    const float lit = level * clamp((LAMP_LEVEL - level) / LAMP_RANGE, 0.0f, 1.0f);
    const float kept = 1 + amount * (fraction - 1);
    const auto fade = [&](const Result& out, float chroma, float real, float cast) {
        const float faded = chroma + amount * (fraction * real - chroma) - kept * cast * lit;
        out.store(at.y, at.x, faded / chroma_scale + (U16_CENTRE + 0.5f));
    };
    fade(new_u, cb, real_cb, u_cast);
    fade(new_v, cr, real_cr, v_cast);
}
