"""Imported by the process that is forked, so that each fork finds the kernels loaded."""

import gc
from concurrent.futures import ThreadPoolExecutor

import cv2

from rope_stream import Settings
from rope_stream.pipeline.real_time import warm_up

# No pool of threads would outlive a fork. PyAV keeps one for each thread that converts frames.
cv2.setNumThreads(0)
with ThreadPoolExecutor(1) as pool:
    pool.submit(warm_up, Settings(backend="numba", threads=1)).result()
gc.collect()
gc.freeze()
