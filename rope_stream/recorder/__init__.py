"""Recording cameras around the clock."""
