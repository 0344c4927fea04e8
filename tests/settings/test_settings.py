import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream import Settings, SettingsError
from rope_stream.settings.config_file import read_config
from rope_stream.settings.schema import OPTIONS
from tests.support.tools import ROOT

TEXT = '# café\npreset = "webcam"\nencoder_preset = "slow"\nstrength = 0.5\ncompare = true\n'


def load(folder, data, **options):
    (folder / "a.toml").write_bytes(data)
    return Settings.load(folder / "a.toml", **options)


@pytest.mark.parametrize(
    "data",
    [
        *(
            TEXT.encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}").encode(),
        TEXT.upper().encode(),
        TEXT.title().encode(),
        TEXT.replace("_", "-").encode(),
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, data):
    expected = Settings(preset="webcam", encoder_preset="slow", strength=0.5, compare=True)
    assert load(tmp_path, data) == expected


def test_a_keyword_beats_the_file_which_beats_the_preset(tmp_path):
    settings = load(tmp_path, b'preset="paper"\nsmoothing=2\nstrength=0.5\n', strength=0, crf=None)
    assert (settings.strength, settings.smoothing, settings.analysis) == (0, 2, "exact")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "strenght=1\nsmothing=1",
            "'strenght'.*nearest is strength.*'smothing'.*nearest is smoothing",
        ),
        ("strength=1.5", "strength cannot be 1.5.*nearest is 1"),
        ("strength=nan", "strength cannot be nan"),
        ("strength=true", "strength cannot be True"),
        ('preset="survelance"', "nearest is surveillance"),
        ("window=4", "odd.*nearest is 5"),
        ("denoise=7", "auto, off or a number.*nearest is 1"),
        ("duration=0", "above 0"),
        ("[options]\ncrf=3", r"no \[options\] line"),
        ("CRF=3\ncrf=4", "twice"),
        ("preset=auto", "not valid TOML.*line 1"),
        ("version=2", "Upgrade"),
    ],
)
def test_faults_are_named_with_the_remedy(tmp_path, text, message):
    with pytest.raises(SettingsError, match=f"a.toml.*{message}"):
        load(tmp_path, text.encode())


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("1.5", 1.5),
        ("1:30", 90),
        ("1:02:03.5", 3723.5),
        ("10m", 600),
        ("1.5h", 5400),
        ("2s", 2),
    ],
)
def test_times(text, seconds):
    assert Settings(start=text).start == seconds


@given(st.sampled_from(list(OPTIONS)), st.text() | st.floats() | st.integers() | st.booleans())
def test_any_value_is_refused_in_one_line_or_settles(name, value):
    try:
        parsed, message = getattr(Settings(**{name: value}), name), ""
    except SettingsError as error:
        parsed, message = getattr(Settings(), name), str(error)
    assert "\n" not in message
    assert getattr(Settings(**{name: parsed}), name) == parsed


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.name)
def test_example_configs_load(path):
    settings = Settings.load(path)
    assert settings == Settings(**read_config(path))
    assert settings != Settings()


def test_the_manual_lists_exactly_the_options():
    listed = re.findall(r"(?m)^\| `--([a-z-]+)", (ROOT / "docs/options.md").read_text())
    assert sorted(listed) == sorted(["config", *(name.replace("_", "-") for name in OPTIONS)])


@pytest.mark.parametrize(
    ("name", "spellings", "value"),
    [
        ("codec", ["h265", "H.265", "x265"], "hevc"),
        ("codec", ["H.264", "AVC"], "h264"),
        ("codec", ["h265_nvenc"], "hevc_nvenc"),
        ("start", ["1m30s", "1m 30s", "1.5min"], 90),
        ("duration", ["1h30m"], 5400),
        ("smoothing", ["2s", "0:02"], 2),
        ("fps", ["30000/1001"], 30000 / 1001),
        ("denoise", ["on", True], "auto"),
        ("white_balance", ["on", True], "auto"),
        ("preset", ["CCTV"], "surveillance"),
        ("bitrate", ["2.5M", "2500k", "2.5 Mbit/s", "2500kbps", 2_500_000], 2_500_000),
    ],
)
def test_the_usual_spellings_are_understood(name, spellings, value):
    assert {getattr(Settings(**{name: spelling}), name) for spelling in spellings} == {value}


@pytest.mark.parametrize("options", [{"preset": "banana"}, {"colour": 1}, {"backend": "opencl"}])
def test_nothing_far_off_is_called_the_nearest(options):
    with pytest.raises(SettingsError) as caught:
        Settings.load(**options)
    assert "nearest" not in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "crf = " + "[" * 5000 + "]" * 5000,
        "crf = " + "{a=" * 200 + "1" + "}" * 200,
        "a." * 200_000 + "a = 1",
        "[" + "a." * 200_000 + "a]",
        "crf = " + "9" * 9000,
        "version = 0x" + "f" * 9000,
        "fps = 1e999",
        "preset = '" + "a" * 500_000 + "'",
        "".join(f"key{n} = 1\n" for n in range(50_000)),
        '{"format": ' + "[" * 100_000,
    ],
    ids=lambda text: text[:12],
)
def test_an_absurd_config_gets_one_short_line(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(SettingsError) as caught:
        Settings.load(tmp_path / "a.toml")
    assert len(str(caught.value)) < 1500


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((name, "cp1252") for name in ("résumé", "Überwachung", "à l'été €", "año", "søn", "ç")),
        *((name, "utf-8") for name in ("°C", "€5", "ночь", "夜")),
        *(("résumé 夜", encoding) for encoding in ("utf-8", "utf-16", "utf-16-be")),
    ],
)
def test_letters_outside_ascii_are_read_as_they_were_typed(tmp_path, name, encoding):
    assert load(tmp_path, f'report = "{name}.json"\n'.encode(encoding)).report == f"{name}.json"


@pytest.mark.parametrize(("comment", "encoding"), [("ночь, двор", "cp1251"), ("夜の設定", "cp932")])
def test_a_comment_in_another_code_page_does_no_harm(tmp_path, comment, encoding):
    assert load(tmp_path, f"# {comment}\ncrf = 20\n".encode(encoding)).crf == 20
