"""Files of views: rows of view and return, with an optional date and confidence."""

from typing import Any

import pandas as pd

from bt_robust.errors import BtRobustError
from bt_robust.inputs.files import (
    check_encoding,
    column_for,
    filled,
    listed_table,
    undated_cells,
    with_options,
)
from bt_robust.inputs.forecasts import _numbers
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.names import text_of
from bt_robust.market.reading.table import Table

COLUMNS = {
    "view": "view views",
    "return": "return return% forecast expectedreturn",
    "confidence": "confidence confidence%",
    "date": "date",
}


def _table(source: Any, options: ReadOptions) -> Table:
    return filled(listed_table(source, "the views", ("view", "views", "confidence"), options))


def has_views(source: Any, options: ReadOptions | None = None) -> bool:
    """Whether a file or a DataFrame has a column named view, and none of tickers."""
    try:
        table = with_options(lambda tried: _table(source, tried), options)
    except BtRobustError:
        return False
    named = column_for(table, None, COLUMNS["view"]) is not None
    return named and column_for(table, "ticker", "ticker") is None


def read_view_table(source: Any, options: ReadOptions | None = None) -> pd.DataFrame:
    """The columns view and return, and any of confidence and date. Numbers are fractions."""

    def read(options: ReadOptions) -> pd.DataFrame:
        table = _table(source, options)
        places = {role: column_for(table, None, names) for role, names in COLUMNS.items()}
        at = {role: place for role, place in places.items() if place is not None}
        cells = Cells(table, at["date"], []) if "date" in at else undated_cells(table)
        others = [c for c in range(len(table.header)) if c not in at.values()]
        if not {"view", "return"} <= at.keys() or not all(map(cells.is_prose, others)):
            raise table.error(None, "it takes the columns view and return, confidence and date")
        cells.used -= {at["view"]}
        found: dict[str, Any] = {"view": [text_of(cell) for cell in cells.body[at["view"]]]}
        check_encoding(table, found["view"])
        found |= {k: _numbers(cells, at[k], options) for k in ("return", "confidence") if k in at}
        if "date" in at:
            found["date"] = cells.dates(options, [cells], [])
        return pd.DataFrame(found)

    return with_options(read, options)
