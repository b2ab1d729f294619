"""Results as terminal tables, JSON and CSV."""
