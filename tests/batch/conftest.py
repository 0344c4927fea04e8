import os
from pathlib import Path

import pytest

from rope_stream import Settings
from rope_stream.batch.batch import Batch


class Listener:
    def __init__(self):
        self.done, self.said = [], []
        self.say = self.said.append

    def planned(self, plan):
        pass

    def advanced(self, files, done, total):
        assert 0 <= done <= total

    def finished(self, summary, idle_notices):
        self.done.append(Path(summary.input).name)

    def failed(self, source, failure):
        assert str(source) in failure


@pytest.fixture
def batch(in_this_process):
    def run(inputs, output, **options):
        """The names of the inputs that were enhanced, and the failures."""
        names = [os.fspath(name) for name in (inputs if isinstance(inputs, list) else [inputs])]
        listener = Listener()
        plan = Batch(names, os.fspath(output), Settings(**options)).run(listener)
        return sorted(listener.done), plan.failures

    return run


def outputs(folder):
    walked = os.walk(folder)  # Unlike rglob, it minds no folder that goes while it looks.
    files = (
        Path(parent, name).relative_to(folder) for parent, _, names in walked for name in names
    )
    return sorted(path.as_posix() for path in files if ".rope-stream" not in path.parts)
