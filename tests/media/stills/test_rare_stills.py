"""Stills in rarer formats and layouts, and what may ride along with one."""

import struct
import zlib

import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from rope_stream import InputError, enhance_video
from rope_stream.core.run_log import RunLog
from rope_stream.media.stills.reader import read_still
from tests.support.tools import SAME_PICTURE, make_clip, run

DEEP = np.random.default_rng(0).integers(0, 1 << 16, (24, 32, 3), np.uint16)
PLAIN = (DEEP >> 8).astype(np.uint8)


def unchanged(source):
    output = enhance_video(source, **SAME_PICTURE).output
    return output, read_still(output, RunLog()).pixels


def write_tiff(path, planes, photometric, orientation=1):
    """With 16 bits, and each plane in a strip of its own."""
    strips = [zlib.compress(plane.astype("<u2").tobytes()) for plane in planes]
    count, (height, width) = len(planes), planes[0].shape
    offsets = 8 + np.cumsum([0, *map(len, strips)])
    tags = {256: [width], 257: [height], 258: [16] * count, 259: [8], 262: [photometric]}
    tags |= {273: offsets[:-1], 274: [orientation], 277: [count], 278: [height]}
    tags |= {279: np.diff(offsets), 284: [2 if count > 1 else 1]}
    body, entries = b"".join(strips), b""
    for tag, values in tags.items():
        kind, code = (4, "I") if tag in (273, 279) else (3, "H")
        data = struct.pack(f"<{len(values)}{code}", *values)
        if len(data) > 4:
            body, data = body + data, struct.pack("<I", 8 + len(body))
        entries += struct.pack("<HHI4s", tag, kind, len(values), data)
    head = b"II*\0" + struct.pack("<I", 8 + len(body))
    path.write_bytes(head + body + struct.pack("<H", len(tags)) + entries + bytes(4))
    return path


@pytest.mark.parametrize("suffix", [".jp2", ".ppm", ".gif", ".tga", ".pcx"])
def test_a_picture_in_a_rare_format_stays_a_still(tmp_path, suffix):
    Image.fromarray(PLAIN).save(source := tmp_path / f"in{suffix}")
    output, pixels = unchanged(source)
    with Image.open(source) as image:
        np.testing.assert_array_equal(pixels, image.convert("RGB"))
    assert output.endswith("in.enhanced.png")


def test_a_ppm_keeps_its_16_bits(tmp_path):
    (source := tmp_path / "in.ppm").write_bytes(b"P6 32 24 65535\n" + DEEP.astype(">u2").tobytes())
    np.testing.assert_array_equal(unchanged(source)[1], DEEP)


def test_a_batch_plans_stills_as_stills_and_passes_over_a_cards_thumbnails(tmp_path):
    (card := tmp_path / "card").mkdir()
    image = Image.fromarray(PLAIN)
    image.save(card / "a.ppm"), image.save(card / "b.gif"), image.save(card / "d.THM", "JPEG")
    image.save(card / "c.gif", save_all=True, append_images=[image.rotate(180)])
    make_clip(card / "d.MP4")
    planned = run("enhance", card, "-o", tmp_path / "out", "--dry-run").stdout.splitlines()
    assert [line.rpartition(" ")[2] for line in planned] == ["a.png", "b.png", "c.mp4", "d.MP4"]
    assert run("events", card, "--jobs", 1).returncode == 0


@pytest.mark.parametrize(("orientation", "turns"), [(1, 0), (6, -1)])
def test_a_tiff_that_stores_each_colour_apart(tmp_path, orientation, turns):
    source = write_tiff(tmp_path / "in.tif", DEEP.transpose(2, 0, 1), 2, orientation)
    np.testing.assert_array_equal(unchanged(source)[1], np.rot90(DEEP, turns))


def test_a_tiff_in_which_zero_is_white(tmp_path):
    source = write_tiff(tmp_path / "in.tif", [DEEP[..., 0]], 0)
    np.testing.assert_array_equal(unchanged(source)[1], 65535 - DEEP[..., 0])


@pytest.mark.parametrize(
    ("kind", "data"), [(b"cICP", bytes((12, 13, 0, 1))), (b"gAMA", (100_000).to_bytes(4))]
)
def test_what_a_pngs_colours_mean_is_kept_or_named(tmp_path, kind, data):
    (chunks := PngImagePlugin.PngInfo()).add(kind, data)
    Image.fromarray(PLAIN).save(source := tmp_path / "in.png", pnginfo=chunks)
    assert enhance_video(source, tmp_path / "a.png", **SAME_PICTURE).notices == ()
    assert kind + data in (tmp_path / "a.png").read_bytes()
    [notice] = enhance_video(source, tmp_path / "a.jpg", **SAME_PICTURE).notices
    assert "colour tag" in notice


@pytest.mark.parametrize("transfer", [16, 18])
def test_an_hdr_png_is_refused(tmp_path, transfer):
    (chunks := PngImagePlugin.PngInfo()).add(b"cICP", bytes((9, transfer, 0, 1)))
    Image.fromarray(PLAIN).save(source := tmp_path / "in.png", pnginfo=chunks)
    with pytest.raises(InputError, match="HDR photograph"):
        enhance_video(source)


def test_a_clip_after_a_jpegs_end_is_named(tmp_path):
    Image.fromarray(PLAIN).save(source := tmp_path / "in.jpg")
    source.write_bytes(source.read_bytes() + make_clip(tmp_path / "a.mp4").read_bytes())
    [notice] = enhance_video(source, **SAME_PICTURE).notices
    assert "motion clip" in notice
