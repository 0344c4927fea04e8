"""Measuring the quality of a result."""
