"""Sizes far above real use, past which input is refused at once instead of exhausting the machine."""

CONFIG_BYTES = 2**20
CONFIG_DEPTH = 32
CONFIG_VALUES = 200_000
"""The number of values in a config, counted with every YAML alias expanded."""

FILE_BYTES = 2**30
"""The size of a data file, packed or unpacked, and of a fit file."""
ROWS = 20_000_000
COLUMNS = 20_000
CELLS = 200_000_000

FACTORS = 2_000
HORIZON = 1_000_000
SUBSTEPS = 2_000
PATHS = 10**12
PATH_VALUES = 2_000_000
"""The values in a path: factors times written steps and substeps.

It bounds memory, since a block holds at least 16 whole paths.
"""
