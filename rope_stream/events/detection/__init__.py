"""Finding when something moves or stands in view of a fixed camera. See docs/method.md."""
