"""Estimating noise, and choosing how much of it to remove."""
