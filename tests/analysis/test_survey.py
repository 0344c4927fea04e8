import csv
import json

import numpy as np
import pytest
from PIL import Image

from rope_stream import InputError, OutputError, Settings, enhance_image, enhance_video, metrics
from rope_stream.analysis.figures import MEANINGS
from rope_stream.analysis.scores import Sampler
from rope_stream.analysis.survey import survey
from rope_stream.analysis.tracing import Tracer
from rope_stream.core.run_log import RunLog, ignore_progress
from tests.support.scenes import scene, shoot, to_frame
from tests.support.tools import ROOT, make_clip, run, write_frames


def look(*paths, plot=None, run_log=None, **options):
    names = [str(path) for path in paths]
    return survey(
        names, plot and str(plot), Settings(**options), run_log or RunLog(), ignore_progress
    )


def test_a_pair_of_stills_gets_the_papers_metrics(tmp_path):
    before = shoot(scene(colour=True))
    after = enhance_image(before)
    for name, image in (("a.png", before), ("b.png", after)):
        Image.fromarray(image).save(tmp_path / name)
    found = look(tmp_path / "a.png", tmp_path / "b.png")
    assert (found["input"]["de"], found["output"]["eme"]) == (
        metrics.de(before),
        metrics.eme(after),
    )
    assert found["pair"]["pcqi"] == metrics.pcqi(before, after)
    assert found["pair"]["shadow_gain"] > 3
    assert (found["input"]["flicker"], found["pair"]["highlights_kept"]) == (None, None)


def test_known_noise_and_flicker_are_read_back(tmp_path):
    images = [shoot(scene() + 20 + 2 * (n % 2), 3, n) for n in range(12)]
    write_frames(tmp_path / "a.mkv", [to_frame(np.dstack([image] * 3)) for image in images])
    found = look(tmp_path / "a.mkv")["input"]
    assert (found["noise"], found["flicker"]) == pytest.approx((3, 2), rel=0.15)
    assert found["brightness"] == pytest.approx(np.mean(images), abs=0.3)


def test_the_trace_marks_the_cut_and_holds_the_curve_on_both_sides_of_the_limits(backend):
    tracer, sampler = Tracer(Settings(backend=backend)), Sampler()
    for n in range(8):
        frame = to_frame(shoot(scene(n // 4, top=12, colour=True), seed=n))
        tracer.add(sampler.take(frame), n / 25, in_detail=n == 4)
    assert tracer.cuts == [4 / 25]
    np.testing.assert_allclose(tracer.steps.limited, tracer.curves[4], atol=0.2)
    assert np.diff(tracer.steps.found).max() > 1.5 * np.diff(tracer.steps.limited).max()


@pytest.mark.parametrize(("shape", "preset"), [((1, 1), "auto"), ((40, 60), "paper")])
def test_even_a_black_still_is_plotted(tmp_path, shape, preset):
    Image.fromarray(np.zeros(shape, "u1")).save(tmp_path / "$a_$ 夜.png")
    assert (
        look(tmp_path / "$a_$ 夜.png", plot=tmp_path / "p.png", preset=preset)["input"]["de"] == 0
    )
    with Image.open(tmp_path / "p.png") as plot:
        assert plot.width == 1400


def test_pairs_that_do_not_match_and_plots_that_would_replace_a_file(tmp_path):
    long, short = make_clip(tmp_path / "a.mp4"), make_clip(tmp_path / "b.mp4", 4)
    assert look(long, short, run_log=(run_log := RunLog()))["frames"] == 4
    assert "differ in length" in run_log.notices[-1]
    with pytest.raises(InputError, match="one size"):
        look(long, make_clip(tmp_path / "c.mp4", shape=(32, 32)))
    (tmp_path / "p.png").touch()
    with pytest.raises(OutputError, match="already exists"):
        look(long, plot=tmp_path / "p.png")


def test_the_command_prints_a_table_or_json_and_draws_the_plot(tmp_path):
    source = make_clip(tmp_path / "in.mkv", shape=(71, 127), codec="ffv1")
    output = enhance_video(source, tmp_path / "out.mp4").output
    table = run("analyze", source, output, "--plot", tmp_path / "p.pdf").stdout.splitlines()
    assert [line.split()[0] for line in table] == ["input", *MEANINGS]
    found = json.loads(run("analyze", source, "--json").stdout)
    assert found["input"]["pd"] == pytest.approx(float(table[6].split()[1]), abs=0.2)
    assert (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")


def test_the_manual_explains_every_figure():
    manual = (ROOT / "docs/folders.md").read_text()
    assert all(f"`{name}`" in manual for name in MEANINGS)


def test_two_folders_give_a_row_for_each_pair_with_its_names_as_text(tmp_path):
    dark = shoot(scene(shape=(48, 64), colour=True))
    names = {"=in/a.png": "out/a.jpg", "=in/sub/b;c.png": "out/sub/b;c.enhanced.png"}
    for name in (*names, *names.values(), "=in/alone.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        Image.fromarray(dark if "=" in name else dark * 3).save(tmp_path / name)
    done = run("analyze", "=in", "out", "--csv", "all.csv", "--strength", 0.5, cwd=tmp_path)
    with (tmp_path / "all.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["input"]: row["output"] for row in rows} == {f"'{a}": b for a, b in names.items()}
    assert float(rows[0]["loe"]) > float(rows[1]["loe"]) == 0
    assert float(rows[1]["output_brightness"]) > 2 * float(rows[1]["input_brightness"])
    for notice in ("no twin: =in/alone.png", "spoils loe", "--strength has no effect"):
        assert done.stderr.count(notice) == 1


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_the_plot_shows_the_result_and_each_pixels_gain(tmp_path, preset):
    image = shoot(scene(colour=True))
    image[:, 100:] *= 5
    Image.fromarray(image).save(tmp_path / "a.png")
    look(tmp_path / "a.png", plot=tmp_path / "p.svg", preset=preset)
    text = (tmp_path / "p.svg").read_text()
    assert ("Enhanced" in text, "Gain" in text) == (True, True)
