"""Joining the engine to media: single frames, whole files and live streams."""
