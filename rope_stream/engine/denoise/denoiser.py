"""Denoising the pictures of one shot: rows, motion, and then each plane."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rope_stream.backends.filters import block_means
from rope_stream.backends.workspace import Workspace
from rope_stream.engine.denoise.mains import MainsBands, resize_rows
from rope_stream.engine.denoise.motion import Motion, MotionEstimator
from rope_stream.engine.denoise.noise import BANDS
from rope_stream.engine.denoise.plane import PlaneDenoiser, PlaneInput
from rope_stream.engine.denoise.pyramid import Pyramid
from rope_stream.engine.denoise.row_noise import RowNoise
from rope_stream.engine.denoise.spatial import ChromaFilter, LumaFilter, Output
from rope_stream.engine.denoise.survey import Survey, block_side, survey_picture, thumbnail_factor
from rope_stream.engine.denoise.tuning import CHROMA, LUMA
from rope_stream.engine.scene.cadence import Cadence
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import U16_CENTRE, Picture

FRACTION_LEFT = 0.35
"""Of luma's noise, where things move. Chroma keeps about the square of this."""
WORKING_ZERO = 16.0
"""Added to levels while filtering. A mean that decayed towards 0.0 would reach slow denormals."""
RARE_SEARCH_INTERVAL = 30
"""Frames. Noise cannot be told from motion without a search, so a few are always made."""


class Scale(NamedTuple):
    """How a plane's 16-bit units stand for levels."""

    zero: float
    per_level: float

    def to_levels(self, u16: Array) -> Array:
        return (u16 - np.float32(self.zero)) * np.float32(1 / self.per_level)

    def row_terms(self, shift: int, gains: Array, offsets: Array) -> Array:
        """The scale and offset that give (level - offset) × gain for each row's samples."""
        scales = gains * ((1 << shift) / self.per_level)
        zeros = WORKING_ZERO - gains * (self.zero / self.per_level + offsets)
        return np.column_stack([scales, zeros]).astype(np.float32)


class Denoiser:
    """Holds one shot's history. A new one on the same workspace takes over its memory."""

    def __init__(self, workspace: Workspace, amount: str | float) -> None:
        self._workspace, self._amount = workspace, amount
        self._luma_bands, self._chroma_bands = MainsBands(), MainsBands()
        self._row_noise = [RowNoise() for _ in range(3)]
        self._planes: list[PlaneDenoiser] = []
        self._last: tuple[Survey, Picture] | None = None
        self._rare_searches = Cadence(interval=RARE_SEARCH_INTERVAL)
        self.follows_motion = True
        """Without that, whatever moves counts as change, and is filtered only in space."""

    @property
    def fraction_left(self) -> float:
        """Roughly how much of the noise's deviation is left."""
        return 1 - (1 - FRACTION_LEFT) * min(self._planes[0].effort, 1)

    def clean(self, picture: Picture, step: float, elapsed_s: float) -> Picture:
        """The 16-bit result lasts to the next call, and stays where the back end works.

        `step` is the distance between the luma values in use, in levels.
        """
        with self._workspace.working():
            source = self._workspace.place(picture)
            codes = round(step * picture.encoding.u16_per_level) >> picture.encoding.shift
            survey = survey_picture(source, self._workspace, (codes, 1, 1))
            # A repeated frame is no new evidence, so averaging it in would overrate the mean.
            if not (self._last and survey.is_same(self._last[0])):
                self._last = survey, self._filter(source, survey, step, elapsed_s)
        return self._last[1]

    def _filter(self, picture: Picture, survey: Survey, step: float, elapsed_s: float) -> Picture:
        encoding = picture.encoding
        luma_scale = Scale(encoding.black, encoding.u16_per_level)
        scales = [luma_scale] + [Scale(U16_CENTRE, encoding.chroma_span / WHITE)] * len(
            picture.chroma
        )
        segments = [s.to_levels(part) for s, part in zip(scales, survey.segments, strict=True)]
        band_gains = [self._luma_bands.estimate(segments[0], elapsed_s)]
        if picture.chroma:
            band_gains += [self._chroma_bands.estimate(np.hypot(*segments[1:]), elapsed_s)] * 2
        thumbnail = luma_scale.to_levels(survey.thumbnail)
        thumbnail *= resize_rows(band_gains[0], len(thumbnail))[:, None]

        searches = bool(self._rare_searches.advance()) or self.follows_motion
        if not self._planes:
            self._start(picture, thumbnail)
        elif not searches:
            self._motion.skip(thumbnail)
        elif motion := self._motion.estimate(thumbnail):
            self._follow(motion, picture)
        block_levels = block_means(thumbnail, self._motion.side)

        results = []
        for n, (samples, scale) in enumerate(zip(picture.planes, scales, strict=True)):
            plane = self._planes[n]
            offsets = self._row_noise[n].estimate(segments[n], plane.sigma)
            terms = scale.row_terms(encoding.shift, band_gains[n], offsets)
            own_step = (1 << encoding.shift) / scale.per_level if n else step
            new = PlaneInput(samples, terms, block_levels, survey.roughness[n], own_step, searches)
            results.append(self._workspace.buffer(f"denoised {n}", samples.shape, np.uint16))
            out = Output(
                results[n], scale.per_level, scale.zero - WORKING_ZERO * scale.per_level + 0.5
            )
            plane.clean(new, self._luma_changes(picture, is_luma=n == 0), out)
            if n == 0 and picture.chroma:
                self._build_guide(results[0], luma_scale, picture.subsampling)
        return replace(picture, planes=tuple(results), encoding=encoding.as_u16())

    def _start(self, picture: Picture, thumbnail: Array) -> None:
        workspace = self._workspace
        pixels = picture.luma.size
        self._motion = MotionEstimator(thumbnail, thumbnail_factor(pixels), block_side(pixels))
        pyramid = Pyramid(workspace, "luma", picture.luma.shape)
        self._planes = [PlaneDenoiser(pyramid, LumaFilter(pyramid), LUMA, self._amount, Cadence())]
        for name, plane in zip("uv", picture.chroma, strict=False):
            self._guide = Pyramid(workspace, "guide", plane.shape)
            pyramid = Pyramid(workspace, name, plane.shape)
            spatial = ChromaFilter(pyramid, self._guide.planes("level"))
            self._planes.append(
                PlaneDenoiser(pyramid, spatial, CHROMA, self._amount, Cadence(len(self._planes)))
            )

    def _follow(self, motion: Motion, picture: Picture) -> None:
        for n, plane in enumerate(self._planes):
            down, across = picture.subsampling if n else (0, 0)
            vectors = [motion.down / (1 << down), motion.across / (1 << across)]
            block = motion.block >> down, motion.block >> across
            plane.temporal.follow_motion(vectors, block)

    def _luma_changes(self, picture: Picture, *, is_luma: bool) -> list[Array]:
        """Luma's change at the scale of each of a plane's bands. Luma itself gets zeros."""
        changes, first = self._planes[0].temporal.changes, max(picture.subsampling)
        return [changes[BANDS if is_luma else min(first + n, BANDS - 1)] for n in range(BANDS)]

    def _build_guide(self, luma: Array, scale: Scale, subsampling: tuple[int, int]) -> None:
        """The pyramid of the denoised luma, at chroma's size."""
        levels, box = self._guide.planes("level"), [1 << bits for bits in subsampling]
        self._workspace.kernels.average_boxes(levels[0], luma, 1 / scale.per_level, *box)
        self._guide.build(levels)
