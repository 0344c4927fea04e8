import shutil
import stat
from pathlib import Path

import pytest

from rope_stream.core.staging import delete_abandoned, lock_folder, private_folder, staging_folder


def test_a_deletion_that_is_cut_short_is_finished_by_the_next_run(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    def stage():
        with monkeypatch.context() as patch, private_folder(tmp_path) as folder:
            (folder / "upload.mp4").write_bytes(b"private")
            (folder / "upload.evidence").mkdir()
            patch.setattr(Path, "unlink", interrupt)

    with pytest.raises(KeyboardInterrupt):
        stage()
    [left] = tmp_path.iterdir()
    assert {"lock", "upload.mp4"} <= {path.name for path in left.iterdir()}
    # A copy has no lock, like the folder of a process that has ended.
    shutil.copytree(tmp_path, after := tmp_path.with_name(f"{tmp_path.name}-after"))
    with private_folder(after) as folder:
        assert list(after.iterdir()) == [folder]
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert not list(after.iterdir())


def test_only_abandoned_folders_of_the_same_kind_are_deleted(tmp_path):
    for name in ("unfinished.0123abcd.tmp", "unfinished.holiday.tmp", "rope-stream.0123abcd.tmp"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "lock").touch()
    with staging_folder(tmp_path) as own:
        assert (lock_folder(own), delete_abandoned(tmp_path)) == (None, [own])
    left = sorted(path.name for path in tmp_path.iterdir())
    assert left == ["rope-stream.0123abcd.tmp", "unfinished.holiday.tmp"]
