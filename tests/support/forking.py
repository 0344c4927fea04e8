"""Running a Python program in a fork of a process that has already loaded the large libraries.

That saves over a second for each of some hundred runs. `Running` still starts afresh.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

IS_AVAILABLE = sys.platform == "linux"
LOADED = ["typer", "PIL.Image", "rope_stream.api", "tests.support.warm", __name__]
TIMEOUT_S = 200


def _become(words, cwd, env, outputs):
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = words[1:] if words[0] == "-m" else words
    (runpy.run_module if words[0] == "-m" else runpy.run_path)(sys.argv[0], run_name="__main__")


def run_python(words, cwd=None, env=None):
    """`words` are those after the interpreter's name. Its standard input is empty."""
    words, env = [*map(str, words)], os.environ | (env or {})
    if not IS_AVAILABLE:
        command = [sys.executable, *words]
        return subprocess.run(command, cwd=cwd, env=env, input="", capture_output=True, text=True)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LOADED)
    with tempfile.NamedTemporaryFile("r") as stdout, tempfile.NamedTemporaryFile("r") as stderr:
        place = Path(cwd or "").absolute()
        process = context.Process(
            target=_become, args=(words, place, env, (stdout.name, stderr.name))
        )
        process.start()
        try:
            process.join(TIMEOUT_S)
        finally:
            process.kill()
            process.join()
        return subprocess.CompletedProcess(words, process.exitcode, stdout.read(), stderr.read())
