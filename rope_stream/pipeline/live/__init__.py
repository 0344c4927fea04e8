"""Sources that are enhanced as they play: one runner, and what takes its frames."""
