"""What every layer uses: errors, limits, records, safe files, progress and the version."""
