"""Pictures and arrays, and what their samples mean."""
