"""A portfolio's positions, and their profit and loss in a scenario."""
