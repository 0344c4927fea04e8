"""The command line: it parses, calls the library and prints."""

import gc
import os
import signal
import sys


def main() -> None:
    # Until the proper handlers are loaded there is nothing to save, so Ctrl-C just exits.
    signal.signal(signal.SIGINT, lambda number, _frame: os._exit(128 + number))
    from rope_stream.cli.stopping import stopping_at_signals
    from rope_stream.cli.streams import guard_standard_streams

    guard_standard_streams()
    # The matrices here are tiny, and a pool of threads for them only takes time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # OpenCV's threads would spin after each small job, on cores that the encoder needs.
    for waiter in ("WORKER", "MAIN"):
        os.environ.setdefault(f"OPENCV_THREAD_POOL_ACTIVE_WAIT_{waiter}", "0")
    with stopping_at_signals():
        from rope_stream.cli.app import dispatch

        code = dispatch()
    gc.freeze()  # Saves a full garbage collection at exit.
    sys.exit(code)


def open_page() -> None:
    """For a start from a desktop, with no terminal."""
    sys.argv[1:1] = ["open", "--no-terminal"]
    main()
