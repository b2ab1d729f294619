"""Historical simulation."""
