"""The codecs that editing programs want: ProRes and DNxHR."""

from rope_stream.media.frames.formats import Layout

EDITING_FORMAT = "yuv422p10le"
"""The pixel format that both of them take."""


def is_for_editing(codec: str | None) -> bool:
    """By our name for the codec, or by that of one of FFmpeg's encoders."""
    return codec in ("prores", "prores_aw", "prores_ks", "dnxhr", "dnxhd")


def choose_editing_profile(encoder: str, layout: Layout) -> dict[str, str]:
    """ProRes 422 HQ or 4444, or DNxHR HQX: the ones with 10 bits that are meant for grading."""
    if not is_for_editing(encoder):
        return {}
    if encoder == "dnxhd":
        return {"profile": "dnxhr_hqx"}
    return {"profile": "4" if "444" in layout.format else "3"}
