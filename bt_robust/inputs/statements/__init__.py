"""A user's own fills and holdings, as brokers export them and people type them."""

from bt_robust.inputs.statements.names import read_ticker_map, spelt
from bt_robust.inputs.statements.positions import holdings_of
from bt_robust.inputs.statements.reading import Statement, read_statement
from bt_robust.inputs.statements.transactions import COLUMNS, Entry, one_fill

__all__ = [
    "COLUMNS",
    "Entry",
    "Statement",
    "holdings_of",
    "one_fill",
    "read_statement",
    "read_ticker_map",
    "spelt",
]
