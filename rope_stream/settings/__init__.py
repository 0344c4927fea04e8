"""The options: their definitions, parsers, config files and presets."""
