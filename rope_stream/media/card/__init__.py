"""A camera's card: when each clip was shot, which ones belong together, and joining them."""
