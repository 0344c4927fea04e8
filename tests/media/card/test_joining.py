"""`enhance` of several clips into one video."""

import json
import shutil

import numpy as np
import pytest

from rope_stream import InputError, enhance_video
from tests.support.cards import write_card
from tests.support.nights import clock, crossing
from tests.support.tools import (
    SAME_PICTURE,
    UNTOUCHED,
    beep_times,
    decode,
    ffmpeg,
    lumas,
    make_clip,
    make_with_sound,
    run,
)


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    return write_card(tmp_path_factory.mktemp("card"), [0, 1, 3], crossing(1, 7), clock, seconds=3)


def test_a_folder_is_joined_in_order_of_time_and_its_gap_is_told(card, tmp_path):
    folder = shutil.copytree(card[0].parent, tmp_path / "card")
    shutil.copy(card[0], folder / card[0].with_suffix(".LRV").name)
    (folder / "20260131_031512.mp4").write_text("cut off")
    summary = enhance_video(folder, tmp_path / "a.mkv", report=tmp_path / "a.json", **UNTOUCHED)
    np.testing.assert_array_equal(lumas(summary.output), np.concatenate([*map(lumas, card)]))
    np.testing.assert_allclose([frame.time for frame in decode(summary.output)], np.arange(45) / 5)
    left_out, gap = summary.notices[:2]
    assert ("031512.mp4" in left_out, "0:03.00 at 0:06.00, from 2026-01-31 03:15:06" in gap) == (
        True,
        True,
    )
    assert len(json.loads((tmp_path / "a.json").read_text())["files"][0]["input"]["clips"]) == 3


def test_a_dry_run_tells_of_the_clips_and_their_gap(card, tmp_path):
    done = run("enhance", card[0].parent, "-o", tmp_path / "a.mp4", "--dry-run")
    gap, count = done.stderr.splitlines()
    assert ("1 gap in time" in gap, count) == (True, "3 files would be joined.")


def test_damage_to_a_later_clip_is_not_blamed_on_the_first(tmp_path):
    clips = [make_clip(tmp_path / name, 50) for name in ("1.mkv", "2.mkv")]
    clips[1].write_bytes(clips[1].read_bytes()[: clips[1].stat().st_size * 3 // 4])
    said = run("enhance", "1.mkv", "2.mkv", "-o", "a.mp4", "--strength", 0, cwd=tmp_path).stderr
    assert "2.mkv is " in said
    assert "Warning: the join of 1.mkv and 1 more clip is " in said


def test_a_clip_with_an_unusual_suffix_is_joined_as_events_would_find_it(card, tmp_path):
    folder = shutil.copytree(card[0].parent, tmp_path / "card")
    (folder / card[1].name).rename(folder / card[1].with_suffix(".grec").name)
    (folder / "index.bin").write_bytes(bytes(range(256)))
    assert enhance_video(folder, tmp_path / "a.mkv", **UNTOUCHED).frames == 45


@pytest.mark.parametrize(
    ("stills", "clips", "frames"),
    [
        (["logo.png"], ["DCIM/1.mkv", "DCIM/2.mkv"], 20),
        (["1.png", "2.png"], ["1.mkv", "2.mkv"], 20),
        (["1.png", "2.png", "3.png", "4.png"], ["2.mkv"], 4),
        (["1.png", "2.png", "1.enhanced.png", "2.enhanced.png", "old/1.png"], [], 2),
        (["1.enhanced.png", "2.enhanced.png", "3.enhanced.png"], ["first_try.mkv"], 3),
    ],
    ids=["a stray still", "thumbnails", "a live photo", "with results", "only results"],
)
def test_a_folder_is_its_stills_or_its_clips_whichever_are_more(tmp_path, stills, clips, frames):
    picture = decode(clip := make_clip(tmp_path / "clip.mkv"))[0].to_image()
    for name in stills + clips:
        (path := tmp_path / "card" / name).parent.mkdir(parents=True, exist_ok=True)
        if name in stills:
            picture.save(path)
        else:
            shutil.copy(clip, path)
    assert enhance_video(tmp_path / "card", tmp_path / "a.mkv", **UNTOUCHED).frames == frames


@pytest.mark.parametrize("part", [{}, {"start": 2.2, "duration": 2}, {"start": 3, "frames": 20}])
@pytest.mark.ffmpeg
def test_the_picture_is_that_of_one_unbroken_file(card, tmp_path, part):
    (listing := tmp_path / "list").write_text("".join(f"file '{path}'\n" for path in card))
    whole = ffmpeg("-f concat -safe 0 -i {} -c copy {}", listing, tmp_path / "whole.mp4")
    one, joined = (
        lumas(enhance_video(source, tmp_path / name, codec="ffv1", **part).output)
        for source, name in ((whole, "one.mkv"), (card[::-1], "joined.mkv"))
    )
    np.testing.assert_allclose(joined, one, atol=1)


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    ("name", "options"), [("a.mkv", {}), ("a.mp4", {"share": True, "max_size": "150k"})]
)
def test_the_sound_stays_in_step_whatever_each_clip_has(tmp_path, name, options):
    kinds = {
        "1.mp4": "-af atrim=end=1.6",
        "2.mp4": "-an",
        "3.ts": "-c:v libx264 -c:a aac -vf trim=end=2 -af apad=pad_dur=0.05",
        "4.mkv": "-c:a pcm_mulaw -ar 8000 -ac 2",
    }
    clips = [make_with_sound(tmp_path / own, flags) for own, flags in kinds.items()]
    result = enhance_video(clips, tmp_path / name, **SAME_PICTURE, **options).output
    beeps, end = beep_times(result)
    np.testing.assert_allclose([*beeps, end], [0, 1, 4, 5, 6, 7, 8], atol=0.05)
    assert len(decode(result)) == 200


@pytest.mark.ffmpeg
def test_sound_that_outlasts_its_clip_is_not_cut_in_silence(tmp_path):
    clips = [
        make_with_sound(tmp_path / "1.mp4", "-vf trim=end=1"),
        make_with_sound(tmp_path / "2.mp4"),
    ]
    notices = enhance_video(clips, tmp_path / "a.mkv", **SAME_PICTURE).notices
    assert [own[:15] for own in notices if "after its last frame" in own] == ["1.mp4 has 1.0 s"]


@pytest.mark.parametrize(
    ("names", "shape", "cause"),
    [
        (("a1.mp4", "a2.mp4"), (48, 64), "differ in size"),
        (("front_20260131_031500.mp4", "back_20260131_031600.mp4"), (72, 128), "two cameras"),
        (("20260131_031500_1.mp4", "20260131_031500_2.mp4"), (72, 128), "the same time"),
    ],
)
def test_clips_that_do_not_belong_together_are_refused(tmp_path, names, shape, cause):
    clips = [make_clip(tmp_path / names[0], 75), make_clip(tmp_path / names[1], 75, shape)]
    for inputs in (clips, tmp_path):
        with pytest.raises(InputError, match=cause):
            enhance_video(inputs, tmp_path / "out.mp4")


def test_the_command_joins_a_list_and_never_writes_over_one_of_it(card, tmp_path):
    done = run("enhance", *card, "-o", tmp_path / "a.mp4", "--jobs", 2, "--json")
    assert json.loads(done.stdout)["frames"] == 45
    assert "input itself" in run("enhance", *card, "-o", card[1], "--overwrite").stderr
