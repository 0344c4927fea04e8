import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rope_stream.events.detection.detector import Detector
from rope_stream.events.detection.samples import Sample, count_cells
from rope_stream.image.picture import Encoding, Picture
from tests.support.nights import SHAPE, WIDTH, clock, crossing, film, walker
from tests.support.scenes import scene

GREY = Encoding.of(8, full_range=True)


def watch(pictures, sensitivity=0.5):
    detector = Detector(sensitivity)
    for time, image in pictures:
        detector.add(Sample(Picture((image,), GREY), time, count_cells(*image.shape)))
    detector.finish(is_end=True)
    return detector.sightings, detector.camera.spans


def assert_listed(expected, seconds, *happenings, **options):
    visits, _ = watch(film(seconds, *happenings, **options))
    spans = [visit[:2] for visit in visits]
    assert len(spans) == len(expected), spans
    np.testing.assert_allclose(spans, expected, atol=1.1)


def exposure(image, time):
    image *= (1 + 0.2 * np.sin(time / 3)) * (1.6 if 8 < time < 15 else 1)


def hunting(image, time):
    image *= 1 + 0.15 * np.sin(9 * time)


def infrared(image, time):
    """A black frame, and then other brightnesses under a lamp. The exposure settles slowly."""
    if time >= 10:
        rows, columns = np.indices(SHAPE)
        lamp = 4 / (1 + ((rows - 120) ** 2 + (columns - 160) ** 2) / 8000)
        image *= lamp * scene(9, 2, SHAPE) * (1 + np.exp(2 * (10 - time))) * (time > 10.1)


def insects(image, time):
    rng = np.random.default_rng(round(10 * time))
    if rng.random() < 0.3:
        ends = rng.uniform(0, 1, 2) * SHAPE[::-1] + rng.normal(0, 12, (2, 2))
        cv2.line(image, *ends.astype(int).tolist(), 140, 2)


def blinking(image, time):
    image[30:40, 200:210] += 150 * (time % 0.8 < 0.4)


def porch_light(image, time):
    image[60:, :110] *= 3 if 8 < time < 16 else 1


def bush(image, time):
    leaves = np.tile(scene(4, 60, (25, 40)), (2, 2))
    image[20:70, 220:290] = leaves[:, round(4 + 3 * np.sin(5 * time)) :][:, :70]


def trembling(image, time):
    shift = np.float32([[1, 0, 0.4 * np.sin(7 * time)], [0, 1, 0.4 * np.cos(11 * time)]])
    image[...] = cv2.warpAffine(image, shift, SHAPE[::-1], borderMode=cv2.BORDER_REPLICATE)


NUISANCES = [clock, exposure, hunting, infrared, insects, blinking, porch_light, bush, trembling]


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_a_nuisance_is_no_event_and_hides_no_visit(nuisance):
    assert_listed([(20, 25)], 32, crossing(20, 25), nuisance)


def test_someone_who_stops_stays_in_one_event():
    assert_listed([(5, 73)], 76, walker((5, 9, 69, 73), (0, 150, 150, 310)))


def test_a_parked_car_becomes_background_and_its_leaving_is_another_event():
    car = walker((31, 34, 130, 133), (-60, 100, 100, 320), size=(26, 60))
    assert_listed([(31, 34), (130, 133)], 140, car)


def test_whoever_stood_there_from_the_start_leaves_no_ghost():
    leaving = walker((0, 20, 23), (150, 150, 310))
    assert_listed([(20, 23), (32, 36)], 42, leaving, crossing(32, 36))


def test_what_a_visitor_changed_keeps_no_event_open_and_joins_no_later_one():
    def bowl(image, time):
        image[120:132, 150:162] += 30 * (time > 7)

    assert_listed([(5, 9), (30, 34)], 44, crossing(5, 9), bowl, crossing(30, 34))


def test_an_insect_that_flies_straight_is_no_dash():
    moth = walker((5, 5.4), (20, 280), size=(12, 28), level=120)
    assert_listed([], 12, moth, rate=25)


def test_a_noisy_camera_is_not_said_to_move():
    assert watch(film(8, noise=12))[1] == []


def test_whoever_still_stands_at_the_end_is_listed_up_to_it():
    assert_listed([(20, 30)], 30, walker((20, 23, 30), (0, 150, 150)))


@pytest.mark.parametrize("change", [exposure, infrared, porch_light])
def test_a_visit_goes_on_through_a_change_of_light(change):
    assert_listed([(5, 19)], 34, walker((5, 7, 17, 19), (310, 150, 150, 310)), change)


@pytest.mark.parametrize(
    ("visitor", "span", "rate"),
    [
        (walker((5, 5.7), (-40, 300), size=(40, 90)), (5, 5.7), 5),
        (walker((5, 25), (100, 140), size=(20, 6)), (5, 25), 5),
        (crossing(5, 15), (5, 15), 1),
        (crossing(10, 18), (10, 18), 0.5),
        (crossing(5, 5.4), (5, 5.4), 25),
        (crossing(5.13, 5.53), (5.1, 5.5), 30),
    ],
    ids=["a fast car", "far and slow", "1 a second", "1 in 2 s", "time-lapse", "later time-lapse"],
)
def test_visits_are_found_at_any_pace(visitor, span, rate):
    assert_listed([span], 30, visitor, rate=rate)


def test_the_best_moment_has_the_subject_large_whole_and_sharp():
    def approach(image, time):
        if 2 <= time <= 12:
            side, ground = round(8 * time), image.copy()
            right = round(np.interp(time, (2, 10, 12), (60, WIDTH - 4, WIDTH + 70)))
            image[60 : 60 + side, right - side : right] = (
                20 * (scene(5, 1, (side, side)) + 2)[:, : WIDTH - right + side]
            )
            if time > 9:
                image[...] = ground + cv2.blur(image - ground, (25, 1))

    [visit], _ = watch(film(30, approach))
    assert 8 <= visit.best.time_s <= 9


def test_sensitivity_decides_on_a_faint_visit():
    def shade(image, time):
        if 5 <= time <= 10:
            image[100:130, round(25 * time) :][:, :12] += 1.8

    assert [len(watch(film(15, shade), s)[0]) for s in (0.5, 1)] == [0, 1]


def test_a_knock_is_told_and_is_no_event():
    def knock(image, time):
        image[...] = np.roll(image, 9 * (time > 10), axis=(0, 1))

    visits, [(start, end)] = watch(film(32, knock, crossing(20, 25), clock))
    assert [round(visit.start_s) for visit in visits] == [20]
    assert 9 < start <= 10.2 <= end < 11


def test_a_fixed_camera_is_not_said_to_move():
    near = walker((2, 8), (-120, 320), size=(170, 120), top=10)
    assert watch(film(14, near, exposure, trembling, clock))[1] == []


@settings(max_examples=15)
@given(st.integers(1, 70), st.integers(1, 70), st.integers(1, 12), st.sampled_from([0, 3, 255]))
def test_any_pictures_give_ordered_visits_inside_the_view(height, width, count, top):
    images = np.random.default_rng(count).integers(0, top + 1, (count, height, width), np.uint8)
    visits, _ = watch(enumerate(images))
    for start, end, [(_, best, box), *_] in visits:
        assert 0 <= start <= best <= end < count
        assert 0 <= box.top < box.bottom <= height
    assert visits == sorted(visits)
