"""Preparing chroma for the gain, which would otherwise amplify its errors into casts."""

from dataclasses import replace

import numpy as np

from rope_stream.backends.workspace import Workspace
from rope_stream.engine.colour.model import TUNING, ShotColour
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import U16_BITS, Picture


def _widen(picture: Picture, workspace: Workspace) -> Picture:
    if picture.encoding.depth == U16_BITS:
        return picture
    planes = [
        workspace.buffer(f"wide {n}", p.shape, np.uint16) for n, p in enumerate(picture.planes)
    ]
    for wide, plane in zip(planes, picture.planes, strict=True):
        workspace.kernels.average_boxes(wide, plane, picture.encoding.shift, 1, 1)
    return replace(picture, planes=tuple(planes), encoding=picture.encoding.as_u16())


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
        wide = _widen(workspace.place(picture), workspace)
        shape, boxes = wide.planes[1].shape, [1 << bits for bits in picture.subsampling]
        luma = workspace.buffer("luma under chroma", shape, np.uint16)
        workspace.kernels.average_boxes(luma, wide.luma, 0, *boxes)
        planes: list[Array] = [wide.luma]
        for own, other in ((0, 1), (1, 0)):
            planes.append(workspace.buffer(f"corrected {own}", shape, np.uint16))
            workspace.kernels.fade_chroma(
                planes[-1],
                wide.chroma[own],
                wide.chroma[other],
                luma,
                float(encoding.black),
                1 / encoding.u16_per_level,
                WHITE / encoding.chroma_span,
                float(colour.black[own]),
                float(colour.black[other]),
                colour.saturation**2 / error,
                TUNING.chroma_weight / error,
                float(TUNING.toe),
                float(amount),
                float(cast[own]),
            )
    return replace(wide, planes=tuple(planes))
