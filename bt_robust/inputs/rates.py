"""A series of yearly interest rates, from a file or from pandas."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.inputs.files import dated_table, with_options
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.date_columns import date_column
from bt_robust.market.reading.columns.names import find_fields, text_of
from bt_robust.market.reading.table import Table
from bt_robust.validate import listing

_PERCENT = re.compile(
    r"%|per.?cent|pct|observation_date|\b(dtb\w+|tb\dms|dgs\w+|dff|effr|fedfunds|sofr|irx)\b"
)
"""Words for percent, and the names of FRED's and Yahoo's rates, which are all in percent."""
SURELY_FRACTIONS = 0.25


def read_rates(source: Any, options: ReadOptions | None = None) -> pd.Series:
    """Yearly fractions by date, from a table with dates and one column of rates."""
    return with_options(lambda tried: _read(source, tried), options)


def _read(source: Any, options: ReadOptions) -> pd.Series:
    table = dated_table(source, "the cash rate", options)
    table = replace(table, body=table.body.mask(table.body.isin([".", "ND"])))  # FRED's, the Fed's
    cells = Cells(table, date_column(table), [])
    at = _rate_column(table, cells)
    values = cells.numbers(at, replace(options, values="percent"), [cells])
    rates = pd.Series(values, cells.dates(options, [cells], [])).dropna().sort_index(kind="stable")
    if not len(rates):
        raise table.error(None, "it has no rates")
    if len(twice := rates.index[rates.groupby(level=0).transform("nunique") > 1]):
        raise table.error(None, f"it has two rates for {twice[0].date()}; keep one")
    largest, names = rates.abs().max(), " ".join(table.header).lower()
    percent = largest >= 1 or any("%" in text_of(cell) for cell in cells.body[at])
    # A Series keeps its name when it is divided by 100, so only a file's names count.
    if not (percent or isinstance(source, pd.Series | pd.DataFrame) or "fraction" in names):
        percent = bool(_PERCENT.search(f"{names} {table.ticker.lower()}"))
        if not percent and largest > SURELY_FRACTIONS:
            raise table.error(
                None,
                f"{largest:g} could be {largest:g}% or {100 * largest:g}% a year; name the column "
                "percent or fraction",
            )
    rates = rates[~rates.index.duplicated()] / (100 if percent else 1)
    if (wild := rates[(rates <= -0.5) | (rates >= 2)]).size:
        raise table.error(None, f"{wild.iloc[0]:.0%} on {wild.index[0].date()} is no yearly rate")
    return rates


def _rate_column(table: Table, cells: Cells) -> int:
    if closes := find_fields(dict(enumerate(table.header))).get("close"):
        return closes[0]
    others = [at for at in range(len(table.header)) if at != cells.date_column]
    filled = [at for at in others if table.header[at] or np.isfinite(cells.roughly(at)).any()]
    numeric = [at for at in filled if not cells.is_prose(at)]
    if len(numeric) != 1:
        found = listing(table.header[at] for at in numeric) or "none"
        raise table.error(None, f"a cash rate needs one column of yearly rates, and it has {found}")
    return numeric[0]
