"""Margins whose level is pulled back to a mean: rates, spreads and the like."""
