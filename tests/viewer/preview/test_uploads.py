import tempfile
from pathlib import Path

import pytest

from rope_stream.viewer.preview.uploads import Scratch, delete_abandoned


def test_a_deletion_that_is_cut_short_is_finished_by_the_next_start(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    room = Scratch()
    (room.path / "upload.mp4").write_bytes(b"private")
    (room.path / "upload.evidence").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", interrupt)
        with pytest.raises(KeyboardInterrupt):
            room.delete()
    assert {"lock", "upload.mp4"} <= {path.name for path in room.path.iterdir()}
    del room  # That frees the lock, as the end of its process would.
    delete_abandoned()
    assert not list(tmp_path.iterdir())
