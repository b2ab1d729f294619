"""Daily realized measures from ticks or bars. `daily.py` is the way in.

files -> batches of rows -> ticks -> days -> clean prices -> sampled returns -> measures -> table
"""
