"""Clips, paths and addresses, which all of media shares."""
