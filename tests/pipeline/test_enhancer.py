from fractions import Fraction

import av
import numpy as np
import pytest

import rope_stream
from rope_stream import Enhancer, InputError, enhance_image
from rope_stream.image.transfer import signal_at_levels
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.planes import plane_arrays
from tests.support.scenes import scene, shoot, to_frame, to_rgb

PLAIN = {
    "black": np.zeros((32, 48)),
    "white": np.full((32, 48), 255),
    "constant": np.full((32, 48), 17),
    "two levels": np.indices((32, 48)).sum(axis=0) // 9 % 2 * 40,
    "2x2": np.array([[0, 9], [30, 255]]),
    "1x1": np.array([[7]]),
    "one row": np.arange(200)[None],
}


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper"}, {"preset": "paper", "analysis": "fast"}]
)
def test_plain_frames_pass_without_a_warning(backend, name, options):
    grey = PLAIN[name].astype(np.uint8)
    rgb = np.dstack([grey] * 3)
    for frame in (grey, rgb, to_frame(rgb)):
        enhancer = Enhancer(backend=backend, **options)
        result = [enhancer.process(frame) for _ in range(3)][-1]
        levels = result if isinstance(result, np.ndarray) else to_rgb(result)
        assert levels.shape[:2] == grey.shape
        if not np.ptp(grey):
            np.testing.assert_allclose(levels, grey[0, 0], atol=1.2)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [0, 1, 2, 3, 4])
@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_arrays_keep_their_shape_type_and_alpha(backend, dtype, channels, preset):
    grey = shoot(scene()).astype(dtype) * (np.iinfo(dtype).max // 255)
    image = np.dstack([grey] * channels)[::-1, ::2] if channels else grey.T
    image.flags.writeable = False
    result = enhance_image(image, preset=preset, analysis="fast", backend=backend)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert result.mean() > 2.5 * image.mean()
    if channels in (2, 4):
        np.testing.assert_array_equal(result[..., -1], image[..., -1])


def test_sixteen_bits_keep_their_fine_steps(backend):
    image = (scene() * 257).astype(np.uint16)
    assert len(np.unique(enhance_image(image, backend=backend))) > 5000


def test_strength_scales_the_move(backend):
    image = shoot(scene(colour=True))
    none, half, full = (
        enhance_image(image, strength=s, denoise="off", backend=backend) for s in (0, 0.5, 1)
    )
    np.testing.assert_array_equal(none, image)
    assert half.mean() == pytest.approx((image.mean() + full.mean()) / 2, abs=1)


@pytest.mark.parametrize("option", [{"window": 3}, {"iterations": 1}])
@pytest.mark.parametrize("analysis", ["fast", "exact"])
def test_window_and_iterations_shape_the_curve(option, analysis):
    image, paper = shoot(scene()), {"preset": "paper", "analysis": analysis}
    assert (
        np.abs(enhance_image(image, **paper, **option) * 1.0 - enhance_image(image, **paper)).mean()
        > 0.3
    )


@pytest.mark.parametrize(
    ("format", "tags"),
    [
        ("yuv420p", {}),
        ("yuv420p", {"color_range": 2}),
        ("yuvj420p", {"colorspace": 6}),
        ("yuv420p", {"colorspace": 6}),
        ("yuv420p10le", {}),
        ("yuv420p10le", {"colorspace": 9, "color_range": 2}),
        ("yuv422p", {}),
        ("yuv444p", {}),
        ("yuv411p", {}),
        ("nv12", {}),
        ("nv12", {"color_range": 2}),
        ("p010le", {}),
        ("yuyv422", {}),
        ("yuva420p", {}),
        ("bgr24", {}),
        ("gbrp10le", {}),
    ],
)
def test_one_picture_looks_the_same_in_every_format(backend, format, tags):
    image = shoot(scene(top=70, colour=True), noise=0.3)
    frame = to_frame(image, format, **tags)
    frame.pts, frame.time_base = 7, Fraction(1, 50)
    before = [bytes(plane) for plane in frame.planes]
    result = Enhancer(backend=backend).process(frame)
    assert (Layout.of(result), result.time) == (Layout.of(frame), frame.time)
    assert [bytes(plane) for plane in frame.planes] == before
    difference = to_rgb(result) - enhance_image(image, backend=backend)
    assert np.abs(difference.mean(axis=(0, 1))).max() < 2
    assert np.abs(difference).mean() < 4


@pytest.mark.parametrize("color_range", [1, 2])
@pytest.mark.parametrize("depth", ["", "10le"])
def test_grey_formats_look_like_grey_yuv(backend, depth, color_range):
    colour = to_frame(
        np.dstack([shoot(scene(top=70))] * 3), f"yuv420p{depth}", color_range=color_range
    )
    plain = av.VideoFrame.from_ndarray(plane_arrays(colour)[0].copy(), format=f"gray{depth}")
    plain.color_range = color_range
    grey, yuv = (to_rgb(Enhancer(backend=backend).process(frame)) for frame in (plain, colour))
    assert np.abs(grey - yuv).mean() < 2


@pytest.mark.parametrize(("transfer", "code", "white"), [("pq", 16, 0.58), ("hlg", 18, 0.75)])
def test_hdr_is_lifted_like_sdr_below_reference_white_and_left_alone_above(
    backend, transfer, code, white
):
    signal = signal_at_levels(transfer)
    assert signal[-1] / 255 == pytest.approx(white, abs=0.002)
    levels = shoot(scene())
    levels[:12] = 255
    image = signal[levels]
    image[:12] = np.linspace(signal[-1] + 2, 255, 256)
    frame = to_frame(np.dstack([image] * 3), "yuv420p10le", colorspace=9, color_trc=code)
    result = Enhancer(backend=backend, denoise="off").process(frame)
    np.testing.assert_array_equal(plane_arrays(result)[0][:12], plane_arrays(frame)[0][:12])
    lifted = to_rgb(result)[12:, :, 0]
    assert lifted.max() <= signal[-1] + 1
    as_sdr = enhance_image(levels, backend=backend, denoise="off")[12:]
    assert np.interp(lifted, signal, range(256)).mean() == pytest.approx(as_sdr.mean(), rel=0.12)


def test_a_frame_stored_bottom_up_is_read_upright(backend):
    frame = to_frame(shoot(scene(colour=True)))
    graph = av.filter.Graph()
    source = graph.add_buffer(width=256, height=144, format="yuv420p", time_base=Fraction(1))
    graph.link_nodes(source, graph.add("vflip"), graph.add("buffersink")).configure()
    graph.vpush(frame)
    result = Enhancer(strength=0, denoise="off", backend=backend).process(graph.vpull())
    np.testing.assert_array_equal(plane_arrays(result)[0], plane_arrays(frame)[0][::-1])


def test_a_new_size_starts_afresh(backend):
    enhancer, small = Enhancer(backend=backend), shoot(scene(1, shape=(50, 70)))
    enhancer.process(shoot(scene()))
    np.testing.assert_array_equal(enhancer.process(small), enhance_image(small, backend=backend))


@pytest.mark.parametrize(
    "image",
    [
        [[1]],
        np.zeros((4, 4), "i4"),
        np.zeros((0, 4), "u1"),
        np.zeros((4, 4, 5), "u1"),
        np.zeros(4, "u1"),
    ],
)
def test_what_is_not_an_image_is_refused(image):
    with pytest.raises(InputError, match="Cannot enhance"):
        enhance_image(image)


def test_exact_analysis_is_refused_where_it_would_exhaust_memory():
    with pytest.raises(InputError, match="--analysis fast"):
        enhance_image(np.zeros((4320, 7680), np.uint8), preset="paper")


def test_everything_exported_exists():
    assert all(getattr(rope_stream, name) for name in rope_stream.__all__)


@pytest.mark.parametrize("options", [{}, {"preset": "paper", "analysis": "fast"}])
@pytest.mark.parametrize("order", [[2, 1, 0], [2, 1, 0, 3]])
def test_bgr_is_rgb_in_opencvs_order(backend, order, options):
    image = shoot(scene(shape=(48, 64), colour=True))
    rgb = np.dstack([image, image[..., 0]])[..., : len(order)]
    result = enhance_image(rgb[..., order], channels="bgr", backend=backend, **options)
    assert result.flags.c_contiguous
    np.testing.assert_array_equal(
        result[..., order], enhance_image(rgb, backend=backend, **options)
    )


def test_setting_an_option_on_an_enhancer_warns_and_says_what_to_do():
    with pytest.warns(UserWarning, match=r"Make a new one: Enhancer\(strength=0\)"):
        Enhancer().strength = 0


def test_an_array_of_a_subclass_is_enhanced_as_any_other(tmp_path, backend):
    mapped = np.memmap(tmp_path / "a", np.uint8, "w+", shape=(64, 128))
    mapped[...] = shoot(scene(shape=(64, 128)))
    result = enhance_image(mapped, backend=backend)
    assert type(result) is np.ndarray
    np.testing.assert_array_equal(result, enhance_image(np.array(mapped), backend=backend))


def test_a_crop_is_cut_from_arrays_and_frames():
    image = shoot(scene(colour=True))
    wanted = enhance_image(image[16:64, 8:72])
    np.testing.assert_array_equal(enhance_image(image, crop="8,16,64,48"), wanted)
    frame = av.VideoFrame.from_ndarray(image, "rgb24").reformat(format="nv12")
    result = Enhancer(crop=(8, 16, 64, 48)).process(frame)
    assert (result.width, result.height, result.format.name) == (64, 48, "nv12")
    assert np.abs(result.to_ndarray(format="rgb24") - wanted.astype(int)).mean() < 12
    with pytest.raises(InputError, match="reaches outside"):
        enhance_image(image, crop="0,0,9999,48")
