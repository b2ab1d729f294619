"""Sizes far above real use, past which input is refused at once instead of exhausting the machine."""

CONFIG_BYTES = 2**20
CONFIG_DEPTH = 32
CONFIG_VALUES = 200_000
"""Counted with every YAML alias expanded."""

FILE_BYTES = 2**30
"""Of a data file, packed or unpacked, and of a fit."""
ROWS = 20_000_000
COLUMNS = 20_000
CELLS = 200_000_000

FACTORS = 2_000
HORIZON = 1_000_000
SUBSTEPS = 2_000
PATHS = 10**12
PATH_VALUES = 2_000_000
"""Factors times written steps and substeps. A block holds at least 16 whole paths."""
