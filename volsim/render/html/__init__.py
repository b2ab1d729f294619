"""Results as self-contained pages: inline SVG charts, no script, and nothing to fetch."""
