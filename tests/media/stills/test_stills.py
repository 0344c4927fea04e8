import struct
import zlib

import cv2
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

from rope_stream import InputError, enhance_image, enhance_video
from tests.support.scenes import scene, shoot
from tests.support.tools import UNTOUCHED, decode, lumas

IMAGE = shoot(scene(shape=(48, 64), colour=True))
ORIENTATION, MAKE = 274, 271


def read(path):
    with Image.open(path) as image:
        return np.asarray(image)


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [(s, m) for s in (".png", ".tif") for m in ("L", "LA", "RGB", "RGBA")]
    + [
        (".jpg", "L"),
        (".JPEG", "RGB"),
        (".webp", "RGB"),
        (".webp", "RGBA"),
        (".bmp", "L"),
        (".bmp", "RGB"),
    ],
)
def test_a_still_keeps_its_kind(tmp_path, suffix, mode):
    image = Image.fromarray(IMAGE).convert(mode)
    if "A" in mode:
        image.putalpha(Image.fromarray(IMAGE[..., 0] * 5))
    image.save(tmp_path / f"in{suffix}")
    summary = enhance_video(tmp_path / f"in{suffix}")
    assert (summary.output, summary.notices) == (str(tmp_path / f"in.enhanced{suffix}"), ())
    expected = enhance_image(read(tmp_path / f"in{suffix}"), backend="numpy")
    assert np.abs(read(summary.output) * 1.0 - expected).mean() <= (
        2 if "jp" in suffix.lower() else 0
    )


@pytest.mark.parametrize("suffix", [".png", ".tiff"])
@pytest.mark.parametrize("channels", [[0], [0, 1, 2], [0, 1, 2, 0]])
def test_sixteen_bits_are_kept(tmp_path, suffix, channels):
    deep = (scene(shape=(48, 64), colour=True) * 257).astype(np.uint16)[..., channels].squeeze()
    swap = (lambda p: p) if deep.ndim == 2 else (lambda p: p[..., [2, 1, 0, 3][: len(channels)]])
    cv2.imwrite(str(tmp_path / f"in{suffix}"), swap(deep))
    result = cv2.imread(enhance_video(tmp_path / f"in{suffix}").output, cv2.IMREAD_UNCHANGED)
    np.testing.assert_array_equal(swap(result), enhance_image(deep, backend="numpy"))


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_result_is_upright_and_keeps_exif_and_profile(tmp_path, suffix, orientation):
    exif, source = Image.Exif(), tmp_path / f"in{suffix}"
    exif.update({ORIENTATION: orientation, MAKE: "Camera"})
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(IMAGE).save(source, exif=exif, icc_profile=profile)
    summary = enhance_video(source, **UNTOUCHED)
    with Image.open(source) as before, Image.open(summary.output) as after:
        assert (after.getexif().get(ORIENTATION, 1), after.getexif()[MAKE]) == (1, "Camera")
        assert after.info["icc_profile"] == profile
        assert np.abs(np.asarray(after) * 1.0 - ImageOps.exif_transpose(before)).mean() < 1


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_plain_grey_tiff_is_turned_upright(tmp_path, dtype):
    grey = IMAGE[..., 0].astype(dtype)
    Image.fromarray(grey).save(tmp_path / "in.tif", tiffinfo={ORIENTATION: 6})
    summary = enhance_video(tmp_path / "in.tif", **UNTOUCHED)
    np.testing.assert_array_equal(read(summary.output), np.rot90(grey, -1))


def png_chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_sixteen_bit_colour_is_turned_upright_too(tmp_path, orientation):
    exif = Image.Exif()
    exif[ORIENTATION] = orientation
    data = cv2.imencode(".png", IMAGE[..., ::-1].astype(np.uint16) * 257)[1].tobytes()
    (tmp_path / "in.png").write_bytes(
        data[:33] + png_chunk(b"eXIf", exif.tobytes()[6:]) + data[33:]
    )
    with Image.open(tmp_path / "in.png") as image:
        upright = np.asarray(ImageOps.exif_transpose(image))
    np.testing.assert_array_equal(
        read(enhance_video(tmp_path / "in.png", **UNTOUCHED).output), upright
    )


def test_bmp_keeps_alpha(tmp_path):
    cv2.imwrite(str(tmp_path / "in.bmp"), IMAGE[..., [0, 1, 2, 0]])
    result = cv2.imread(enhance_video(tmp_path / "in.bmp").output, cv2.IMREAD_UNCHANGED)
    np.testing.assert_array_equal(result[..., 3], IMAGE[..., 0])


def test_what_the_output_format_cannot_hold_is_named(tmp_path):
    cv2.imwrite(str(tmp_path / "in.png"), np.full((8, 8, 4), 900, np.uint16))
    notices = " ".join(enhance_video(tmp_path / "in.png", tmp_path / "out.jpg").notices)
    assert "8 bits" in notices
    assert "transparency" in notices


def test_compare_puts_the_original_on_the_left(tmp_path):
    Image.fromarray(IMAGE).save(tmp_path / "in.png")
    result = read(enhance_video(tmp_path / "in.png", compare=True).output)
    np.testing.assert_array_equal(result, np.hstack([IMAGE, enhance_image(IMAGE, backend="numpy")]))


@pytest.mark.parametrize(
    ("side", "preset", "message"),
    [
        (13_000, "auto", "160 megapixels"),
        (60_000, "auto", "160 megapixels"),
        (9_000, "paper", "--analysis fast"),
    ],
)
def test_a_huge_still_is_refused_from_its_header(tmp_path, side, preset, message):
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0))
    (tmp_path / "in.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + png_chunk(b"IDAT", b""))
    with pytest.raises(InputError, match=message):
        enhance_video(tmp_path / "in.png", preset=preset)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp", ".bmp"])
def test_a_still_that_is_cut_short_is_refused(tmp_path, suffix):
    source = tmp_path / f"in{suffix}"
    Image.fromarray(shoot(scene(colour=True), 9)).save(source)
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    with pytest.raises(InputError, match="damaged"):
        enhance_video(source)
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize("form", ["pattern", "folder", "list"])
def test_numbered_stills_become_a_video_in_number_order(tmp_path, form):
    paths = [tmp_path / f"f{number}.png" for number in range(8, 13)]
    for level, path in enumerate(paths):
        Image.new("L", (32, 24), level).save(path)
    source = {"pattern": tmp_path / "f%d.png", "folder": tmp_path, "list": paths}[form]
    summary = enhance_video(source, tmp_path / "out.mkv", fps=10, start=0.1, **UNTOUCHED)
    assert list(lumas(summary.output)[:, 0, 0]) == [1, 2, 3, 4]
    assert [frame.time for frame in decode(summary.output)] == pytest.approx([0, 0.1, 0.2, 0.3])
