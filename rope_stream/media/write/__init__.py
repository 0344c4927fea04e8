"""Where a result goes, what each container can hold, and encoding into it."""
