"""PyAV's frames: their formats, planes and side data."""
