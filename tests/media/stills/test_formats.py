"""HEIC, AVIF and raw photographs, and metadata in every format."""

import io
import struct

import cv2
import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms
from PIL.ExifTags import GPS, IFD, Base

from rope_stream import InputError, enhance_video
from rope_stream.core.run_log import RunLog
from rope_stream.media.stills.reader import Still, read_still
from rope_stream.media.stills.writer import encode_still
from tests.support.scenes import scene, shoot
from tests.support.tools import SAME_PICTURE, run

IMAGE = shoot(scene(top=120, shape=(192, 320), colour=True), 0)
DEEP = (scene(shape=(192, 320), colour=True) * 257).astype(np.uint16)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><d GPano:ProjectionType="equirectangular"/></x:xmpmeta>'


def make_exif(orientation=1):
    exif = Image.Exif()
    exif.update({Base.Orientation: orientation, Base.Make: "Camera"})
    exif.get_ifd(IFD.GPSInfo)[GPS.GPSLatitudeRef] = "N"
    exif.get_ifd(IFD.Exif)[Base.DateTimeOriginal] = "2020:01:02 03:04:05"
    return exif.tobytes()


def save(path, **options):
    if path.suffix == ".heic":
        pillow_heif.from_pillow(Image.fromarray(IMAGE)).save(path, quality=90, **options)
    else:
        Image.fromarray(IMAGE).save(path, quality=95, **options)
    return path


def read(path):
    return read_still(str(path), RunLog())


@pytest.mark.parametrize("suffix", [".heic", ".avif"])
@pytest.mark.parametrize(("orientation", "turns"), [(1, 0), (6, -1), (3, 2)])
def test_it_is_a_still_and_comes_out_upright(tmp_path, suffix, orientation, turns):
    source = save(tmp_path / f"in{suffix}", exif=make_exif(orientation))
    summary = enhance_video(source, **SAME_PICTURE)
    assert (summary.output, summary.notices) == (str(tmp_path / f"in.enhanced{suffix}"), ())
    assert np.abs(read(summary.output).pixels * 1.0 - np.rot90(IMAGE, turns)).mean() < 2


def test_the_tiles_of_a_heic_are_joined(tmp_path):
    source = save(tmp_path / "in.heic", tile_size=128)
    assert b"grid" in source.read_bytes()
    result = enhance_video(source, tmp_path / "out.png", **SAME_PICTURE).output
    assert np.abs(read(result).pixels * 1.0 - IMAGE).mean() < 2


@pytest.mark.parametrize("suffix", [".heic", ".avif"])
def test_ten_bits_are_read_whole(tmp_path, suffix):
    source = tmp_path / f"in{suffix}"
    if suffix == ".heic":
        source.write_bytes(encode_still(Still(DEEP), str(source), RunLog()))
    else:
        options = [cv2.IMWRITE_AVIF_DEPTH, 10, cv2.IMWRITE_AVIF_QUALITY, 99]
        cv2.imwrite(str(source), DEEP[..., ::-1] >> 6, options)
    pixels = read(enhance_video(source, tmp_path / "out.png", **SAME_PICTURE).output).pixels
    assert np.abs(pixels * 1.0 - DEEP).mean() < 200
    assert len(np.unique(pixels)) > 2 * len(np.unique(DEEP >> 8))


def test_an_hdr_photograph_is_refused_and_a_wide_gamut_is_kept_or_named(tmp_path):
    with pytest.raises(InputError, match="HDR photograph"):
        enhance_video(save(tmp_path / "hdr.heic", transfer_characteristics=16))
    wide = save(tmp_path / "wide.heic", color_primaries=12)
    assert read(enhance_video(wide).output).metadata["primaries"] == 12
    assert "wide-gamut" in enhance_video(wide, tmp_path / "out.png").notices[0]


@pytest.mark.parametrize("suffix", [".heic", ".avif"])
def test_one_that_is_cut_short_is_refused(tmp_path, suffix):
    source = save(tmp_path / f"in{suffix}")
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    with pytest.raises(InputError, match="damaged"):
        enhance_video(source)


@pytest.mark.parametrize("pixels", [IMAGE, DEEP, DEEP[..., 0]], ids=["8", "16", "grey"])
@pytest.mark.parametrize("suffix", [".heic", ".avif", ".tif", ".png", ".jpg", ".webp"])
def test_exif_xmp_and_the_profile_are_kept(tmp_path, suffix, pixels):
    source = tmp_path / f"in{suffix}"
    given = {"exif": make_exif(), "icc_profile": PROFILE, "xmp": XMP}
    source.write_bytes(encode_still(Still(pixels, given), str(source), RunLog()))
    summary = enhance_video(source)
    kept, exif = read(summary.output).metadata, Image.Exif()
    exif.load(kept["exif"])
    assert (summary.notices, kept["icc_profile"], kept["xmp"]) == ((), PROFILE, XMP)
    assert (exif[Base.Make], exif.get_ifd(IFD.GPSInfo)[GPS.GPSLatitudeRef]) == ("Camera", "N")
    assert exif.get_ifd(IFD.Exif)[Base.DateTimeOriginal] == "2020:01:02 03:04:05"


def test_xmp_that_is_no_longer_true_is_put_right_or_named(tmp_path):
    turned = save(tmp_path / "turned.jpg", xmp=b'<d tiff:Orientation="6"/>', exif=make_exif(6))
    assert read(enhance_video(turned).output).metadata["xmp"] == b'<d tiff:Orientation="1"/>'
    summary = enhance_video(save(tmp_path / "hdr.jpg", xmp=b'<d hdrgm:Version="1.0"/>'))
    assert "gain map" in summary.notices[0]
    assert "xmp" not in read(summary.output).metadata


def thumbnail(tags):
    buffer = io.BytesIO()
    Image.fromarray(IMAGE[::8, ::8]).save(buffer, "TIFF", tiffinfo=tags)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.dng", thumbnail({Base.DNGVersion: b"\1\4\0\0"})),
        ("renamed.tif", thumbnail({Base.DNGVersion: b"\1\4\0\0"})),
        ("nikon.tif", thumbnail({Base.NewSubfileType: 1, Base.SubIFDs: 8})),
        ("a.ARW", thumbnail({})),
        ("a.cr3", struct.pack(">I", 16) + b"ftypcrx " + bytes(99)),
        ("a.raf", b"FUJIFILMCCD-RAW " + bytes(99)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_raw_photograph_is_refused_by_name(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name} is a raw photograph"):
        enhance_video(tmp_path / name)


def test_a_tiffs_leading_thumbnail_is_not_taken_for_the_picture(tmp_path):
    whole = Image.fromarray(IMAGE)
    whole.encoderinfo = {"tiffinfo": {}}
    small = whole.reduce(8)
    small.save(tmp_path / "in.tif", append_images=[whole], tiffinfo={Base.NewSubfileType: 1})
    assert enhance_video(tmp_path / "in.tif").width == 320


def test_a_batch_takes_heic_and_avif_and_names_raw_files(tmp_path):
    (folder := tmp_path / "in").mkdir()
    save(folder / "a.heic"), save(folder / "b.avif")
    (folder / "c.dng").write_bytes(thumbnail({}))
    said = run("enhance", folder, "-o", tmp_path / "out", "--crf", "20").stderr
    assert sorted(path.name for path in (tmp_path / "out").glob("[a-z]*")) == ["a.heic", "b.avif"]
    assert "1 raw .dng" in said
    assert said.count("--crf has no effect on a still") == 1
