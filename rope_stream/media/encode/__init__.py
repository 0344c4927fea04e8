"""From frames and other tracks to packets in a container."""
