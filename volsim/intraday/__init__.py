"""Daily realized measures from ticks or bars. The entry point is `daily.measure`.

files -> batches of rows -> ticks -> days -> clean prices -> sampled returns -> measures -> table
"""
