"""The picture as a player shows it, upright and with square pixels, and regions of that."""

from fractions import Fraction
from typing import NamedTuple, Self

from rope_stream.core.errors import InputError
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area
from rope_stream.media.common.clip import Clip, Crop
from rope_stream.media.frames.orientation import Extent, Orientation
from rope_stream.settings.parsers import MIN_REGION

Size = tuple[int, int]
"""A width and a height."""


class Box(NamedTuple):
    """A region of the picture as it is shown, in pixels from its top left corner."""

    x: int
    y: int
    width: int
    height: int

    @classmethod
    def parse(cls, checked: str) -> Self:
        """From an option's value."""
        return cls(*map(int, checked.split(",")))

    def rescale(self, old: Size, new: Size) -> "Box":
        """The same part of the view in a picture of another size. It stays fit for an option."""

        def rescale_side(start: int, length: int, before: int, after: int) -> tuple[int, int]:
            length = min(max(round(length * after / before), MIN_REGION), after)
            return min(round(start * after / before), after - length), length

        x, width = rescale_side(self.x, self.width, old[0], new[0])
        y, height = rescale_side(self.y, self.height, old[1], new[1])
        return Box(x, y, width, height)


def _to_pixels(span: Extent, size: int) -> tuple[int, int]:
    """At least one."""
    start = min(round(span[0] * size), size - 1)
    return start, max(round(span[1] * size), start + 1)


class Geometry:
    def __init__(
        self,
        stored: Size,
        pixel_aspect: Fraction = Fraction(1),
        display_matrix: tuple[int, ...] | None = None,
    ) -> None:
        self._stored, self.orientation = stored, Orientation(display_matrix)
        # Stretched, never squeezed, so that no detail is lost.
        wide, narrow = max(pixel_aspect, Fraction(1)), min(pixel_aspect, Fraction(1))
        size = round(stored[0] * wide), round(stored[1] / narrow)
        self.size: Size = size[::-1] if self.orientation.is_transposed else size

    @classmethod
    def of(cls, clip: Clip) -> Self:
        return cls((clip.first.width, clip.first.height), clip.pixel_aspect, clip.display_matrix)

    def find_area(self, region: str | None, name: str) -> Area:
        """The stored pixels of a region, or all of them. `name` is the input's."""
        width, height = self.size
        x, y, across, down = Box.parse(region) if region else (0, 0, width, height)
        if x + across > width or y + down > height:
            raise InputError(
                f"The region {region} reaches outside {name}, which is {width}x{height}. Give "
                "X,Y,W,H in pixels from its top left corner."
            )
        rows, columns = self.orientation.to_stored(
            (y / height, (y + down) / height), (x / width, (x + across) / width)
        )
        return Area(*_to_pixels(rows, self._stored[1]), *_to_pixels(columns, self._stored[0]))

    def find_crop(self, region: str | None, name: str) -> Crop:
        (top, bottom, left, right), (width, height) = self.find_area(region, name), self._stored
        return Crop(top, height - bottom, left, width - right)

    def find_box(self, area: Area) -> Box:
        """The way back from `find_area`."""
        width, height = self._stored
        rows, columns = self.orientation.to_upright(
            (area.top / height, area.bottom / height), (area.left / width, area.right / width)
        )
        (left, right), (top, bottom) = map(_to_pixels, (columns, rows), self.size)
        return Box(left, top, right - left, bottom - top)


def crop_image(upright: Array, region: str | None, name: str) -> Array:
    top, bottom, left, right = Geometry((upright.shape[1], len(upright))).find_area(region, name)
    return upright[top:bottom, left:right].copy() if region else upright
