"""From a file or a feed to a clip of timed frames."""
