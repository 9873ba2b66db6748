"""The largest input the readers take. Each limit is checked before the memory is spent."""

from rabs_gym.support import checks

# Sizes are those of one file, once it is unpacked.
MAX_TABLE_BYTES = 4_000_000_000
# These cost many times their size in memory or time.
MAX_MAP_BYTES = 200_000_000
MAX_UNPACKED_XLSX_BYTES = 200_000_000
MAX_LINE_BYTES = 50_000_000
MAX_LABEL_BYTES = 200_000_000  # Of the ids or times that are read from an array at once.
# An HDF5 chunk is unpacked whole. A larger one is read only if the array fills half of it.
MAX_CHUNK_BYTES = 100_000_000

MAX_LINES = 100_000_000
MAX_FILES = 10_000
MAX_SITES = 500_000
MAX_HOURS = 200_000
MAX_CELLS = checks.MAX_CELLS  # Of traffic in one table.

# A longer hole is far more often a mistyped date than an outage worth filling.
MAX_GAP_HOURS = 31 * 24
# Within this radius the local projection stretches no distance by more than 0.5%.
MAX_RADIUS_M = 1_000_000
