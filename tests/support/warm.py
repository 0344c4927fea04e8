"""Imported by the process that is forked, so that each fork finds the kernels loaded."""

import gc

import cv2

from rope_stream import Settings
from rope_stream.pipeline.real_time import warm_up

# A pool of threads would not outlive a fork.
cv2.setNumThreads(0)
warm_up(Settings(backend="numba", threads=1))
gc.freeze()
