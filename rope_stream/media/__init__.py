"""All that knows PyAV and file formats: sources, sinks, tracks, timestamps and stills."""
