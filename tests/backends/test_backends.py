import sys
from dataclasses import replace

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream import BackendError, Enhancer, backends
from rope_stream.backends import choose_backend
from rope_stream.backends.interface import ToneMap, to_weights
from rope_stream.backends.numba import history
from rope_stream.backends.numba.runtime import cores
from rope_stream.backends.trial import FADING, RINGS, make_up_lighting, try_denoising
from rope_stream.image.levels import IDENTITY
from rope_stream.image.picture import Encoding, Picture
from rope_stream.image.transfer import tabulate_gain_lut
from rope_stream.media.frames.planes import as_picture, plane_arrays
from rope_stream.rope.colour import apply_curve
from rope_stream.rope.curve import equalise, find_exact_curve
from rope_stream.rope.marginal import marginalise
from tests.support.scenes import scene, shoot, to_frame, to_rgb


@st.composite
def pictures(draw):
    height, width = draw(st.integers(1, 40)), draw(st.integers(1, 70) | st.integers(120, 270))
    depth = draw(st.sampled_from([8, 10, 16]))
    down, across = draw(st.sampled_from([(0, 0), (0, 1), (1, 1), (0, 2), (1, 0), (2, 2)]))
    rng, top = np.random.default_rng(draw(st.integers(0, 99))), 1 << depth
    shapes = [(height, width)] + [(-(-height >> down), -(-width >> across))] * 2
    dtype = np.uint8 if depth == 8 else np.uint16
    planes = tuple(rng.integers(0, top, (h, w + 3), dtype)[:, :w] for h, w in shapes)
    encoding = Encoding.of(depth, full_range=draw(st.booleans()))
    if draw(st.booleans()):
        return Picture(planes[:1], encoding)
    return Picture(planes, encoding, (down, across))


def create(backend):
    return choose_backend(backend).create(None)


def render(backend, picture, tone_map, result, fading=None):
    instance = create(backend)
    instance.render(instance.place(picture), fading, tone_map, result)
    instance.finish()


def mapped(backend, picture, curve, *, dither=False):
    result, shift = picture.empty_like(), max(picture.encoding.shift - 4, 0)
    tone_map = ToneMap(tabulate_gain_lut(curve, picture.encoding, shift), shift, dither)
    render(backend, picture, tone_map, result)
    return result


def largest_difference(planes, others):
    return max(np.abs(a.astype(int) - b).max() for a, b in zip(planes, others, strict=True))


def fast_curve(backend, picture):
    instance = create(backend)
    return equalise(marginalise(instance.count_pairs(instance.place(picture), None, 7), 2))


@given(pictures(), st.booleans())
def test_the_identity_changes_no_sample(backend, picture, dither):
    result = mapped(backend, picture, IDENTITY, dither=dither)
    assert largest_difference(result.planes, picture.planes) == 0
    render(backend, picture, make_up_lighting(picture.encoding, np.ones(3)), result)
    assert largest_difference(result.planes, picture.planes) == 0


@given(pictures())
def test_applying_agrees_with_the_reference(compiled, picture):
    curve = 255 * (IDENTITY / 255) ** 0.5
    ours, reference = (mapped(b, picture, curve, dither=True) for b in (compiled, "numpy"))
    assert largest_difference(ours.planes, reference.planes) <= 1 << max(
        picture.encoding.depth - 12, 0
    )


@given(pictures(), st.integers(2, 40))
def test_lighting_by_illumination_agrees_with_the_reference(compiled, picture, lights):
    tone_map = make_up_lighting(picture.encoding, np.linspace(0.4, 1, lights))
    ours, reference = picture.empty_like(), picture.empty_like()
    for name, result in ((compiled, ours), ("numpy", reference)):
        render(name, picture, tone_map, result, FADING)
    assert largest_difference(ours.planes, reference.planes) <= 1 << max(
        picture.encoding.depth - 12, 0
    )


@given(pictures())
def test_filling_rings_agrees_with_the_reference(compiled, picture):
    tone_map = replace(make_up_lighting(picture.encoding, np.ones(2)), rings=RINGS)
    ours, reference = picture.empty_like(), picture.empty_like()
    for instance, result in ((create(compiled), ours), (create("numpy"), reference)):
        instance.measure(placed := instance.place(picture), None, None, placed)
        instance.render(placed, None, tone_map, result)
        instance.finish()
    assert largest_difference(ours.planes, reference.planes) <= 1 << max(
        picture.encoding.depth - 12, 0
    )


@pytest.mark.parametrize("shape", [(270, 484), (810, 1204)], ids=["small", "megapixel"])
def test_motion_is_the_references_to_the_bit_with_every_level_and_size_of_block(compiled, shape):
    picture = Picture((shoot(scene(shape=shape), 2),), Encoding.of(8, full_range=True))
    findings = (try_denoising(create(name), picture) for name in (compiled, "numpy"))
    for (name, ours), (_, reference) in zip(*findings, strict=True):
        np.testing.assert_array_equal(ours, reference, err_msg=name)


@given(pictures())
def test_sampled_pairs_agree_with_the_reference(compiled, picture):
    instances = create(compiled), create("numpy")
    (overview, thumbnail, ours), (wanted, means, reference) = (
        b.measure(placed := b.place(picture), None, 7, placed) for b in instances
    )
    np.testing.assert_array_equal(overview, wanted)
    np.testing.assert_array_equal(thumbnail, means)
    np.testing.assert_array_equal(ours.levels, reference.levels)
    np.testing.assert_allclose(*(to_weights(s.weight_roots) for s in (ours, reference)), atol=0.06)


@pytest.mark.parametrize("lowest", [0, 300, 30_000, 64_000])
@pytest.mark.parametrize("rise", [0, 8, 16, 17, 40])
def test_smooth_slopes_take_the_right_entry_of_the_table(compiled, lowest, rise):
    luma = np.minimum(lowest + rise * np.arange(192), 65535).astype(np.uint16)[None]
    picture = Picture((luma,), Encoding.of(16, full_range=True))
    gain_lut = -np.random.default_rng(0).random(1 << 12, np.float32)
    ours, reference = picture.empty_like(), picture.empty_like()
    for name, result in ((compiled, ours), ("numpy", reference)):
        render(name, picture, ToneMap(gain_lut, 4, False), result)
    assert largest_difference(ours.planes, reference.planes) <= 1


@given(pictures())
def test_every_fast_curve_rises_and_agrees_with_the_reference(compiled, picture):
    curve = fast_curve(compiled, picture)
    assert (np.diff(curve) >= 0).all()
    np.testing.assert_allclose(curve, fast_curve("numpy", picture), atol=0.2)


@given(pictures(), st.sampled_from([0, 5]))
def test_denoising_is_the_references_to_the_bit(compiled, picture, dimming):
    picture = replace(picture, planes=tuple(plane >> dimming for plane in picture.planes))
    findings = (try_denoising(create(name), picture) for name in (compiled, "numpy"))
    for (name, ours), (_, reference) in zip(*findings, strict=True):
        np.testing.assert_array_equal(ours, reference, err_msg=name)


@pytest.mark.parametrize("depth", [12, 16])
def test_deep_pictures_keep_their_last_bit(backend, depth):
    """The steps of this ramp are one code each, and the denoiser has no noise to remove."""
    ramp = np.tile((1 << depth - 3) + np.arange(256, dtype=np.uint16), (64, 1))
    frame = av.VideoFrame(256, 64, f"gray{depth}le")
    enhancer = Enhancer(backend=backend, strength=0)
    for step in range(3):
        plane_arrays(frame)[0][...] = ramp + 40 * step
        [result] = plane_arrays(enhancer.process(frame))
        assert np.abs(result - (ramp + 40.0 * step))[:, 32:-32].max() == 0


@pytest.mark.parametrize("format", ["yuv420p", "yuv422p10le"])
@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_whole_clips_agree_within_one_code(compiled, format, preset):
    ours, reference = (
        Enhancer(preset=preset, analysis="fast", backend=b) for b in (compiled, "numpy")
    )
    for number in range(13):
        image = np.roll(scene(number // 11, shape=(205, 363), colour=True), 3 * number, 1)
        frame = to_frame(shoot(image, 0.5, number), format)
        results = (plane_arrays(enhancer.process(frame)) for enhancer in (ours, reference))
        assert largest_difference(*results) <= 1


@pytest.mark.parametrize("format", ["yuv420p", "yuv444p", "yuv411p"])
@pytest.mark.parametrize("width", [128, 701, 1024])
def test_patches_of_colour_among_grey_agree_with_the_reference(compiled, format, width):
    image = np.dstack([scene(shape=(19, width))] * 3)
    image[2:9, 130:140, 0] = image[5:14, 380:520, 1] = image[12:, -3:, 2] = 90
    picture, curve = as_picture(to_frame(image, format)), 255 * (IDENTITY / 255) ** 0.4
    ours, reference = (mapped(b, picture, curve, dither=True) for b in (compiled, "numpy"))
    assert largest_difference(ours.planes, reference.planes) <= 1
    assert (ours.luma != reference.luma).mean() < 0.001


@pytest.mark.parametrize("format", ["yuv420p", "yuv444p10le"])
@pytest.mark.parametrize("denoise", ["auto", "off"])
def test_any_number_of_threads_gives_the_same_bytes(monkeypatch, format, denoise):
    for module in (cores, history):
        monkeypatch.setattr(module, "MIN_SAMPLES", 1000)
    image = scene(shape=(301, 333), colour=True)
    frames = [to_frame(shoot(np.roll(image, n, 0), 1.5, n), format) for n in range(11)]
    results = set()
    for threads in (1, 2, 3, 7, 64):
        enhanced = map(Enhancer(backend="numba", threads=threads, denoise=denoise).process, frames)
        results.add(b"".join(p.tobytes() for frame in enhanced for p in plane_arrays(frame)))
    assert len(results) == 1


def test_the_gain_in_yuv_is_equation_1(backend):
    frame, curve = (
        to_frame(scene(top=90, colour=True), "yuv444p16le"),
        255 * (IDENTITY / 255) ** 0.6,
    )
    expected = apply_curve((to_rgb(frame) * 257).round().astype(np.uint16), curve) / 257
    as_picture(frame).copy_from(mapped(backend, as_picture(frame), curve))
    assert np.abs(to_rgb(frame) - expected).max() < 1


def test_the_fast_curve_is_near_the_exact_one(backend):
    value = shoot(scene(shape=(240, 320)))
    picture = Picture((value,), Encoding.of(8, full_range=True))
    assert np.abs(fast_curve(backend, picture) - find_exact_curve(value, 7, 2))[value].mean() < 1.5


def test_numba_is_passed_over_when_it_is_told_not_to_compile(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setattr(backends, "load_backend", backends.load_backend.__wrapped__)
    with pytest.raises(BackendError, match="NUMBA_DISABLE_JIT is set"):
        Enhancer(backend="numba")


def test_auto_falls_back_and_says_why_but_a_named_back_end_fails(monkeypatch):
    monkeypatch.setitem(sys.modules, "rope_stream.backends.numba", None)
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(backends, "load_backend", backends.load_backend.__wrapped__)
    choice = choose_backend("auto")
    assert choice.name == "numpy"
    assert "Numba does not load" in choice.reason
    with pytest.raises(BackendError, match="Numba does not load"):
        Enhancer(backend="numba")
