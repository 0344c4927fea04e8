"""Compiling CUDA source with g++."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import tempfile
from pathlib import Path

HEADER = Path(__file__).with_name("cuda_on_cpu.h")
CACHE = HEADER.with_name("__pycache__")
SANITIZE = "ROPE_STREAM_SANITIZE"
FLAGS = ["-std=c++17", "-shared", "-fPIC", "-ffp-contract=off", "-fno-math-errno"]
FLAGS += ["-Wall", "-Werror", "-Wno-unknown-pragmas", "-Wdouble-promotion"]
SANITIZERS = ["-Og", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover"]


def kernel_names(source):
    return re.findall(r"__global__ void (\w+)", source)


@functools.cache
def build(source, options):
    """With the product's constants. The sanitized build also checks every row and column."""
    flags = [*FLAGS, *(SANITIZERS if os.environ.get(SANITIZE) else ["-O2", "-DNDEBUG"])]
    flags += [option for option in options if option.startswith("-D") and option != "-DNDEBUG"]
    exports = "".join(f"EXPORT({name})\n" for name in kernel_names(source))
    text = f"{HEADER.read_text()}\n{source}\n{exports}"
    library = CACHE / f"{hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:16]}.so"
    if not library.exists():
        CACHE.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            command = ["g++", *flags, "-x", "c++", "-", "-o", f"{folder}/new.so"]
            # A sanitizer that is preloaded for this process would slow the compiler down.
            env = os.environ | {"LD_PRELOAD": ""}
            subprocess.run(command, input=text, text=True, check=True, env=env)
            Path(folder, "new.so").replace(library)
    # PyDLL keeps the GIL, since the emulation's state is global.
    return ctypes.PyDLL(library)
