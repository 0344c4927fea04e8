"""Preparing chroma for the gain, which would otherwise amplify its errors into casts."""

from dataclasses import replace

import numpy as np

from rope_stream.backends.workspace import Workspace
from rope_stream.engine.colour.model import TUNING, ShotColour
from rope_stream.image.levels import WHITE
from rope_stream.image.picture import U16_BITS, Picture


def correct_colour(
    picture: Picture,
    colour: ShotColour,
    workspace: Workspace,
    *,
    chroma_noise: float,
    amount: float,
    is_balancing: bool,
) -> Picture:
    """A 16-bit picture whose colour fades where there is little evidence for it.

    `chroma_noise` is in levels. `amount` runs from 0, which leaves black and faint colour as they
    are, to 1.
    """
    encoding = picture.encoding
    error = TUNING.rounding**2 + chroma_noise**2
    cast = colour.illuminant * TUNING.balance * is_balancing
    with workspace.working():
        source, kernels = workspace.place(picture), workspace.kernels
        luma = source.luma
        if encoding.depth != U16_BITS:
            luma = workspace.buffer("wide luma", luma.shape, np.uint16)
            kernels.average_boxes(luma, source.luma, float(1 << encoding.shift), 1, 1)
        shape = source.planes[1].shape
        chroma = [workspace.buffer(f"corrected {name}", shape, np.uint16) for name in "uv"]
        kernels.fade_chroma(
            *chroma,
            *source.planes,
            encoding.shift,
            *picture.subsampling,
            float(encoding.black),
            1 / encoding.u16_per_level,
            WHITE / encoding.chroma_span,
            *colour.black.tolist(),
            colour.saturation**2 / error,
            TUNING.chroma_weight / error,
            float(TUNING.toe),
            float(amount),
            *cast.tolist(),
        )
    return replace(source, planes=(luma, *chroma), encoding=encoding.as_u16())
