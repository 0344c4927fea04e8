from rope_stream import Settings
from rope_stream.viewer.preview import controls


def test_the_picture_options_step_and_show_and_are_saved(tmp_path):
    settings = Settings()
    for change in (controls.next_local, controls.next_white_balance):
        settings = controls.adjust(settings, change(settings))
    settings = controls.adjust(settings, controls.brighter(settings, -20))
    assert (settings.local, settings.white_balance, settings.brightness) == (0.5, "auto", -2)
    assert controls.describe(settings).endswith("brightness -2.0   local 0.5   white balance auto")
    (tmp_path / "saved.toml").write_text(controls.as_config(settings))
    assert Settings.load(tmp_path / "saved.toml") == settings


def test_the_paper_preset_turns_tiles_off():
    assert controls.adjust(Settings(), {"preset": "paper"}).local == 0
