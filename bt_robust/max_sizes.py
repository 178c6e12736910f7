"""Sizes beyond which input is refused at once, before it can exhaust memory."""

MAX_FILE_BYTES = 1 << 30
"""One price file, after decompression."""

MAX_TICKERS = 20_000

MAX_CELLS = 100_000_000
"""Dates times tickers in a market, and resamples times rows or tickers in a bootstrap."""

SPARE_CELLS = 5_000_000
"""Empty cells that a table may have, however little it holds."""

MAX_RESAMPLES = 100_000

MAX_SEMIDEFINITE_TICKERS = 60

MAX_SWEEP_RUNS = 10_000
