"""The preview in a window."""
