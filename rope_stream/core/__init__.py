"""What every layer uses: errors, the run log, size limits, threads and the summary."""
