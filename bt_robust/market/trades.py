"""A user's own fills and holdings, as brokers export them and people type them."""

import datetime as dt
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns import key_of, named_fields, text_of
from bt_robust.market.reading.date_columns import date_column
from bt_robust.market.reading.dates import read_stamp
from bt_robust.market.reading.side_tables import filled, listed_table, with_options
from bt_robust.market.reading.table import Table
from bt_robust.tickers import places

COLUMNS = ["date", "ticker", "shares", "price", "fee"]
_NAMES = {
    "shares": "filledqty filledquantity filled signedshares shares quantity qty units size "
    "noofshares numberofshares position lembar jumlahsaham stück anzahl volume",
    "price": "fillprice filledavgprice tradeprice tprice executionprice price pricepershare "
    "avgprice averageprice unitprice harga kurs preis",
    "cost": "costprice costpershare averagecost avgcost averagecostbasis averageprice avgprice "
    "buyprice purchaseprice unitcost hargaratarata hargabeli cost price",
    "total": "costbasistotal totalcost costbasis",
}
_FEE = re.compile(
    r"fee|comm(?!ent|on)|tax|levy|stamp|vat$|charge|biaya|komisi|pajak|gebuhr|provision"
)
_BUYS = {
    "buy",
    "b",
    "bot",
    "bought",
    "purchase",
    "youbought",
    "marketbuy",
    "limitbuy",
    "beli",
    "kauf",
}
_SELLS = {
    "sell",
    "s",
    "sld",
    "sold",
    "sale",
    "yousold",
    "marketsell",
    "limitsell",
    "jual",
    "verkauf",
}
_SIDES = {"side", "action", "buysell", "bs", "direction", "transactiontype", "transaction"}


def read_fills(source: Any, given: ReadOptions | None, usual: ReadOptions) -> pd.DataFrame:
    """The ``COLUMNS`` of a file or a DataFrame. The fee is NaN if no column has it.

    What is unclear is read as ``given``, or else as is ``usual`` for the prices. A row with
    neither date nor price is an order that was not filled.
    """
    if given is not None and given != ReadOptions():
        return _fills(source, given)
    return with_options(lambda options: _fills(source, options), usual)


def fill_table(**one: Any) -> pd.DataFrame:
    """One fill as :func:`read_fills` would give it."""
    if {*one} - {*COLUMNS} or {*COLUMNS[:4]} - {*one}:
        raise SettingError("a fill needs a date, a ticker, shares and a price, and may have a fee")
    validate.number("shares", one["shares"], -1e15, 1e15)
    validate.number("the size of a fill", abs(one["shares"]), strict=True)
    validate.number("price", one["price"], strict=True)
    validate.number("fee", 0 if one.get("fee") is None else one["fee"])
    row = {**one, "date": validate.day("date", one["date"]), "ticker": str(one["ticker"])}
    return pd.DataFrame([row], columns=COLUMNS).astype({"fee": float})


def holdings_of(
    given: Any, tickers: Sequence[str], options: ReadOptions | None = None
) -> dict[str, tuple[float, float | None]]:
    """Shares and cost price by ticker, from a mapping to shares or to both, or from a table."""
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        given = with_options(lambda tried: _holdings(given, tried), options)
    if not isinstance(given, Mapping | pd.Series | None):
        raise SettingError(f"holdings must be shares by ticker, a file or a table, not {given!r}")
    found: dict[str, Any] = {}
    for name, held in () if given is None else given.items():
        if (ticker := spelt(name, tickers)) in found:
            raise SettingError(f"holdings names {ticker} twice")
        shares, cost = held if isinstance(held, tuple | list) and len(held) == 2 else (held, None)
        found[ticker] = (
            int(shares) if isinstance(shares, float) and shares % 1 == 0 else shares,
            cost,
        )
    return found


def spelt(name: str, tickers: Sequence[str]) -> str:
    """A ticker as the prices have it: in any case, and with or without its exchange's suffix."""
    if (at := places([name], tickers)[0]) >= 0:
        return tickers[at]
    bare = str(name).casefold().replace(".", "-").lstrip("0")
    alike = [
        t for t in tickers if bare in (t.casefold(), t.casefold().rpartition(".")[0].lstrip("0"))
    ]
    alike = alike or [t for t in tickers if t.isdigit() and t.lstrip("0") == bare]
    return alike[0] if len(alike) == 1 else name


def _fills(source: Any, options: ReadOptions) -> pd.DataFrame:
    table = _table(source, "the fills", options, COLUMNS)
    ticker, shares, price = (_column(table, role) for role in ("ticker", "shares", "price"))
    if ticker is None or shares is None or price is None:
        raise table.error(
            None, "it needs the columns date, ticker, shares and price, and may have fee"
        )
    if table.body.empty or (table.body[price].map(text_of) == "").all():
        dates = _column(table, "date")
    else:
        dates = date_column(table)
    blank = table.body.map(text_of) == ""
    rows = table.body[~(blank[price] & (dates is None or blank[dates]))]
    if dates is None or rows.empty:
        return pd.DataFrame(columns=COLUMNS)
    keys = [key_of(name) for name in table.header]
    fees = [at for at, key in enumerate(keys) if _FEE.search(key) and "currency" not in key]
    fees = [at for at in fees if keys[at].startswith("total")] or fees
    cells = Cells(replace(table, body=rows), dates, [])
    cells.used = {shares, price, *fees}
    sizes, prices, *charges = (cells.numbers(at, options, [cells]) for at in (shares, price, *fees))
    for values, fault in ((np.abs(sizes), "shares"), (prices, "price above 0")):
        if not (fits := (values > 0) & (values < 1e15)).all():
            raise table.error(cells.rows[fits.argmin()], f"the fill has no {fault}")
    codes, names = cells.tickers(ticker)
    found = {
        "date": cells.dates(options, [cells], []).tolist(),
        "ticker": [names[code] for code in codes],
        "shares": _signed(sizes, cells, ticker),
        "price": prices,
        "fee": np.nansum(np.abs(charges), axis=0) if charges else np.nan,
    }
    return pd.DataFrame(found)


def _signed(sizes: np.ndarray, cells: Cells, ticker: int) -> np.ndarray:
    """The shares, negative for a sale, also where a column says which they are."""
    for at, name in enumerate(cells.table.header):
        words = [key_of(text_of(cell)) for cell in cells.body[at]]
        if at == ticker or not (key_of(name) in _SIDES or {*words} & (_BUYS | _SELLS)):
            continue
        for row, word, size in zip(cells.rows, words, sizes, strict=True):
            if word not in _SELLS and (word not in _BUYS or size < 0):
                fault = "is neither buy nor sell" if word not in _BUYS else "has negative shares"
                raise cells.table.error(row, f"{text_of(cells.body[at][row])!r} {fault}")
        return np.abs(sizes) * [-1 if word in _SELLS else 1 for word in words]
    return sizes


def _holdings(source: Any, options: ReadOptions) -> dict[str, tuple[float, float | None]]:
    table = _table(source, "the holdings", options, ["ticker", "shares", "cost"])
    ticker, shares, cost, total = (_column(table, r) for r in ("ticker", "shares", "cost", "total"))
    if ticker is None or shares is None or table.body.empty:
        raise table.error(None, "it needs rows of ticker and shares, and may have a cost price")
    if cost is None or (total is not None and key_of(table.header[cost]) == "price"):
        cost = total
    body = table.body[table.body[ticker].map(text_of).str.casefold() != "total"].copy()
    body[len(table.header)] = dt.date(2000, 1, 1)  # numbers are read as those of dated rows
    cells = Cells(replace(table, header=[*table.header, "date"], body=body), len(table.header), [])
    cells.used = {at for at in (shares, cost) if at is not None}
    sizes = cells.numbers(shares, options, [cells])
    if not (fits := sizes >= 0).all():
        raise table.error(cells.rows[fits.argmin()], "the shares are missing or negative")
    paid = sizes * np.nan if cost is None else cells.numbers(cost, options, [cells])
    codes, names = cells.tickers(ticker)
    counts, costs = (
        np.bincount(codes, w) for w in (sizes, paid if cost == total else paid * sizes)
    )
    return {
        name: (round(float(count), 9), float(worth / count) if count and worth == worth else None)
        for name, count, worth in zip(names, counts, costs, strict=True)
    }


def _table(source: Any, what: str, options: ReadOptions, order: list[str]) -> Table:
    """The table under its header. One without a header has its columns in this ``order``."""
    names = {key_of(name) for role in _NAMES.values() for name in role.split()}
    table = listed_table(source, what, names, options, any_header=True)
    header = table.header
    fits = len(header) in (len(order), len(order) - 1) and not names & {*map(key_of, header)}
    if fits and (read_stamp(header[0]) if order[0] == "date" else re.search(r"\d", header[1])):
        rows = [header, *table.body.to_numpy().tolist()]
        body = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)
        table = replace(table, header=order[: len(header)], body=body)
    return filled(table)


def _column(table: Table, role: str) -> int | None:
    if role not in _NAMES:
        fields = named_fields(dict(enumerate(table.header)))
        return next((at for at, field in fields.items() if field == role), None)
    keys = [key_of(name) for name in table.header]
    return next((keys.index(key) for key in map(key_of, _NAMES[role].split()) if key in keys), None)
