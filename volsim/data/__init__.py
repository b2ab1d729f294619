"""Reading, cleaning and aligning histories."""
