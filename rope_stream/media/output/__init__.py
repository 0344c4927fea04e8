"""Where a result goes, and what each container can hold."""
