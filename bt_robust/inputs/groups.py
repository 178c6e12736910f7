"""Files of each stock's group, such as its sector."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from bt_robust.errors import BtRobustWarning
from bt_robust.inputs.files import (
    LIST_HEADERS,
    check_encoding,
    filled,
    list_column,
    listed_table,
    with_options,
)
from bt_robust.inputs.funds import stocks_of_fund
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns.names import text_of
from bt_robust.market.reading.numbers import any_number
from bt_robust.validate import listing


def read_grouping(
    source: Any, options: ReadOptions | None = None
) -> tuple[dict[str, str], dict[str, dict[str, float]]]:
    """Each ticker's group, and the "upper" and "lower" limits by group that stand beside them."""
    if isinstance(source, Mapping | pd.Series):
        rows = [
            (ticker, name) if listed else (name, ticker)
            for name, value in source.items()
            for listed in [isinstance(value, Collection) and not isinstance(value, str)]
            for ticker in (value if listed else [value])
        ]
        source = pd.DataFrame(rows, columns=["ticker", "group"])
    table = with_options(lambda tried: listed_table(source, "groups", LIST_HEADERS, tried), options)
    if table.guessed_encoding and options is not None and options.encoding:
        table = listed_table(source, "groups", LIST_HEADERS, options)
    table = stocks_of_fund(filled(table))[0]
    tickers, groups = (list_column(table, role) for role in ("ticker", "group"))
    if len(table.header) == 2 and (tickers, groups).count(None) == 1:
        tickers = 1 - (groups or 0) if tickers is None else tickers
        groups = 1 - tickers
    if tickers is None or groups is None:
        raise table.error(None, "it needs the columns ticker and group, or sector")
    group_of: dict[str, str] = {}
    limits: dict[str, dict[str, float]] = {"upper": {}, "lower": {}}
    sides = {side: at for side in limits if (at := list_column(table, side)) is not None}
    for row, *cells in table.body.map(text_of).itertuples():
        ticker, group = cells[tickers], cells[groups] if cells[groups].strip("-") else ""
        if ticker and group and group_of.setdefault(ticker, group) != group:
            raise table.error(row, f"{ticker} is in both {group_of[ticker]} and {group}")
        for side, text in ((side, cells[at]) for side, at in sides.items() if cells[at] and group):
            limit = any_number(text.rstrip("% "))
            if limit is None or not 0 <= (limit := limit / 100 ** ("%" in text)) <= 1:
                raise table.error(row, f"{text!r} is no limit such as 0.3 or 30%")
            if limits[side].setdefault(group, limit) != limit:
                raise table.error(row, f"{group} has two different limits")
    check_encoding(table, group_of)
    if table.guessed_encoding and (odd := {g for g in group_of.values() if not g.isascii()}):
        warnings.warn(
            f"{table.source} is not UTF-8; if {listing(sorted(odd), 3)} is misread, set --encoding",
            BtRobustWarning,
            stacklevel=2,
        )
    return group_of, limits
