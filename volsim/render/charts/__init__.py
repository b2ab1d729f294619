"""Charts as inline SVG, for the pages."""
