"""``load_market``: the one way in for prices."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bt_robust.errors import DataError, SettingError
from bt_robust.market.actions import gather_actions
from bt_robust.market.actions_file import read_actions
from bt_robust.market.findings import Finding
from bt_robust.market.grid import lay_out, stray_weekends
from bt_robust.market.model import PRICES, Market
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.files import frame_table, open_path
from bt_robust.market.reading.layouts import read_rows
from bt_robust.market.volume import VolumeRecord

Source: TypeAlias = Market | str | os.PathLike[str] | pd.DataFrame | Mapping[str, pd.DataFrame]

DEMO_PRICES = Path(__file__).parent / "data" / "stocks.csv.gz"


def load_market(source: Source, options: ReadOptions | None = None, **settings: Any) -> Market:
    """Read prices from a file, a folder, a DataFrame, or a mapping of DataFrames by ticker.

    Ordinary files need no options. Where one is ambiguous, the error names the field of
    :class:`ReadOptions` that settles it, which may be given here as a keyword.
    """
    if isinstance(source, Market):
        return source
    if unknown := set(settings) - {field.name for field in fields(ReadOptions)}:
        raise SettingError(f"load_market has no option {', '.join(sorted(unknown))}")
    options = replace(options or ReadOptions(), **settings)
    notes: list[Finding] = []
    if isinstance(source, str | os.PathLike):
        tables = open_path(Path(source).expanduser(), options, notes)
    elif isinstance(source, pd.DataFrame):
        tables = [frame_table(source, "the DataFrame", "STOCK")]
    elif isinstance(source, Mapping) and source:
        tables = [frame_table(pd.DataFrame(f), f"the {t} frame", t) for t, f in source.items()]
    else:
        raise DataError(f"prices must be a path or a DataFrame, not {type(source).__name__}")

    parts = list(read_rows(tables, options, notes))
    if not parts:
        raise DataError(f"{tables[0].source} holds no prices")
    grid = lay_out(parts, capitals=isinstance(source, str | os.PathLike), notes=notes)
    close = grid.fields["close"]
    for row in np.flatnonzero(stray_weekends(grid, options.weekends)):
        if count := np.count_nonzero(~np.isnan(close[row])):
            detail = f"{count} rows dropped; --weekends keep would keep them"
            notes.append(Finding("weekend", "", str(grid.dates[row]), detail))
        close[row] = np.nan
    if np.isnan(close).all():
        raise DataError(f"{tables[0].source} holds no prices")

    stated = read_actions(options.actions, grid, options) if options.actions else {}
    for row, col in np.argwhere(stated.get("delistings", np.empty((0, 0))) >= 0):
        close[row + 1 :, col] = np.nan
    yahoo = {name.casefold() for p in parts if "yahoo_splits" in p.fields for name in p.tickers}
    from_yahoo = {ticker for ticker in grid.tickers if ticker.casefold() in yahoo}
    arrays = gather_actions(grid, stated, options.price_basis, from_yahoo)
    present = ~np.isnan(close)
    for name in {*PRICES, "volume"} & set(grid.fields):
        arrays[name] = grid.fields[name]
        arrays[name][~present] = np.nan
    if "volume" in arrays and (arrays["volume"] == 0).any():
        arrays["volume"] = VolumeRecord(len(grid.tickers)).known(close, arrays["volume"])

    rows, cols = np.flatnonzero(present.any(axis=1)), np.flatnonzero(present.any(axis=0))
    if stated:
        arrays["delistings"] = np.full(close.shape, np.nan)
        for row, col in np.argwhere(~np.isnan(stated["delistings"][: rows[-1] + 1])):
            arrays["delistings"][rows[rows >= row][0], col] = stated["delistings"][row, col]
    for col in np.flatnonzero(~present.any(axis=0)):
        notes.append(Finding("skipped", "", "", f"{grid.tickers[col]} has no prices"))
    for axis, kept in enumerate((cols, rows)):
        if len(kept) < close.T.shape[axis]:
            arrays = {name: values.T.take(kept, axis).T for name, values in arrays.items()}
    return Market.from_arrays(grid.dates[rows], [grid.tickers[c] for c in cols], arrays, notes)


def demo_market() -> Market:
    """Five US stocks from 2000 to 2013, as traded (Quandl WIKI Prices, public domain)."""
    return load_market(DEMO_PRICES)
