"""A local worker: pickled orders come in on stdin, and their results go out on stdout."""

import gc
import logging
import os
import pickle
import queue
import threading

from rope_stream.core.memory import take_over_process
from rope_stream.jobs.job import Order, perform


def serve() -> None:
    take_over_process()
    orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
    incoming = os.fdopen(os.dup(0), "rb")
    # On Windows, loading NumPy waits for any read of descriptor 0, and so would wait for ever.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A library that prints must not break into the results.

    def listen() -> None:
        try:
            while True:
                orders.put(pickle.load(incoming))
        finally:
            os._exit(0)  # The run has ended or was killed, even if a file is half done.

    logging.basicConfig(format="%(message)s")
    threading.Thread(target=listen, daemon=True).start()
    while True:
        order = orders.get()
        logging.getLogger("rope_stream").setLevel("WARNING" if order.settings.quiet else "INFO")
        pickle.dump(perform(order), results)
        results.flush()
        gc.freeze()  # What is left by now is the libraries, which need not be searched again.


if __name__ == "__main__":
    serve()
