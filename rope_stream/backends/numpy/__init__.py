"""The readable reference, and the fallback where nothing faster runs."""

from rope_stream.backends.elementwise import run_in_numpy
from rope_stream.backends.formulas import Fading
from rope_stream.backends.geometry import PyramidLayout
from rope_stream.backends.images import CpuImages
from rope_stream.backends.interface import Extras, History, Measurement, Survey, ToneMap
from rope_stream.backends.numpy.history import NumpyHistory
from rope_stream.backends.numpy.measure import count_sampled_pairs, sample_reflectance
from rope_stream.backends.numpy.render import find_value, render
from rope_stream.backends.numpy.survey import LastFrame, NumpySurvey, average_surroundings
from rope_stream.backends.sampling import weigh_pairs
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area, Picture


class NumpyBackend:
    images, run_formula = CpuImages(), staticmethod(run_in_numpy)

    def __init__(self) -> None:
        self._last_frame = LastFrame()

    def place(self, picture: Picture) -> Picture:
        return picture

    def fetch(self, picture: Picture) -> Picture:
        return picture

    def survey(
        self, picture: Picture, scene: Area, geometry: PyramidLayout | None, expected: Extras
    ) -> Survey:
        return NumpySurvey(picture, picture.crop(scene), geometry, self._last_frame)

    def look_ahead(
        self, upcoming: Picture, scene: Area, geometry: PyramidLayout | None, expected: Extras
    ) -> None:
        """A CPU has no wait to share."""

    def lend_result(self, like: Picture) -> Picture | None:
        return None

    def make_history(self, geometry: PyramidLayout) -> History:
        return NumpyHistory(geometry, self._last_frame)

    def measure(
        self, scene: Picture, fading: Fading | None, window: int | None, source: Picture
    ) -> Measurement:
        overview = self.survey(scene, scene.area, None, Extras.NONE).overview()
        if not window:
            return Measurement(overview)
        thumbnail = average_surroundings(scene)
        pairs = sample_reflectance(source, find_value(source, fading), window)
        return Measurement(overview, thumbnail, weigh_pairs(*pairs))

    def count_pairs(self, scene: Picture, fading: Fading | None, window: int) -> Array:
        return count_sampled_pairs(scene, find_value(scene, fading), window)

    def render(
        self, scene: Picture, fading: Fading | None, tone_map: ToneMap, result: Picture
    ) -> None:
        render(scene, fading, tone_map, result)

    def finish(self) -> None:
        """All is done at once."""
