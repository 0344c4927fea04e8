"""Watching and recording sources in real time."""
