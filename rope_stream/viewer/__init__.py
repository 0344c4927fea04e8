"""Watching a source: the page, the window, the virtual camera and exports."""
