"""Telling real colour from a codec's rounding and from noise."""
