"""Workbooks, with a reader for each format. `choice.py` is the way in.

The readers see each cell's number format, error value and formula, and keep only the cells that are
filled. The libraries that read all of these formats lose the first and fill in every empty cell.
"""
