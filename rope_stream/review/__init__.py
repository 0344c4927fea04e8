"""Finding what happened in a recording, and handing it over: `events` and `evidence`."""
