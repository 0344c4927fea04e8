"""From ROPE's curve to the one that is applied: limits, then smoothing over time."""
