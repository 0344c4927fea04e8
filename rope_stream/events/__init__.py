"""`events`: finding what happened in recordings, and showing it."""
