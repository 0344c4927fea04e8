"""Whether kernels are being compiled, so that a page can explain the wait."""

import threading

is_compiling = threading.Event()
