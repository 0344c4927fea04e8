"""The code behind scripts/evaluate and scripts/benchmark."""
