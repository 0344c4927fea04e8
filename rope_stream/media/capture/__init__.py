"""Cameras and network sources."""
