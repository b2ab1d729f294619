"""Results as terminal tables, CSV and HTML."""
