"""From files or frames to a Market: read, lay out, and gather the corporate actions."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bt_robust.errors import DataError, LimitError
from bt_robust.market.actions.gathering import gather_actions
from bt_robust.market.actions.user_file import read_actions
from bt_robust.market.findings import Finding
from bt_robust.market.grid import lay_out
from bt_robust.market.model import PRICES, Market
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.files import frame_table
from bt_robust.market.reading.folders import open_path
from bt_robust.market.reading.layouts import read_rows
from bt_robust.market.reading.quoted_in import currencies_of
from bt_robust.market.reading.returns import compound
from bt_robust.market.volume import VolumeRecord
from bt_robust.market.weekends import drop_stray_weekends
from bt_robust.progress import step


def assemble(
    source: Path | pd.DataFrame | Mapping[str, pd.DataFrame], options: ReadOptions
) -> Market:
    """The Market in a file, a folder, a DataFrame, or DataFrames by ticker."""
    try:
        with step("reading the prices"):
            return _assemble(source, options)
    except MemoryError:
        raise LimitError("the prices do not fit in memory; keep fewer tickers or dates") from None


def _assemble(
    source: Path | pd.DataFrame | Mapping[str, pd.DataFrame], options: ReadOptions
) -> Market:
    notes: list[Finding] = []
    if isinstance(source, Path):
        tables = open_path(source, options, notes)
    elif isinstance(source, pd.DataFrame):
        tables = [frame_table(source, "the DataFrame", "STOCK")]
    else:
        tables = [frame_table(pd.DataFrame(f), f"the {t} frame", t) for t, f in source.items()]

    parts, uses = read_rows(tables, options, notes, files=isinstance(source, Path))
    grid = lay_out(parts, isinstance(source, Path), bool(options.daily), notes)
    if options.of_returns:
        grid.dates = compound(grid.dates, grid.fields, options.values, notes)
    # A return on a weekend cannot go without changing every later price.
    drop_stray_weekends(grid, options.weekends or ("keep" if options.of_returns else None))
    close = grid.fields["close"]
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
    tickers = [grid.tickers[col] for col in cols]
    currencies = currencies_of(parts, tickers, notes)
    market = Market.from_arrays(grid.dates[rows], tickers, arrays, notes)
    return replace(market, currencies=currencies, columns=tuple(uses))
