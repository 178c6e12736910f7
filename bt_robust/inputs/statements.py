"""A user's own fills and holdings, as brokers export them and people type them."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.inputs.files import (
    column_for,
    filled,
    listed_table,
    undated_cells,
    with_options,
)
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.date_columns import date_column
from bt_robust.market.reading.columns.names import key_of, text_of
from bt_robust.market.reading.dates import read_stamp
from bt_robust.market.reading.numbers import any_number
from bt_robust.market.reading.table import Table
from bt_robust.tickers import places

COLUMNS = ["date", "ticker", "shares", "price", "fee"]
_NAMES = {
    "shares": "filledqty filledquantity filledshares filled executedqty executedquantity "
    "qtyfilled quantityfilled signedshares shares quantity qty units size noofshares "
    "numberofshares position lembar jumlahsaham stück anzahl volume lots lot",
    "price": "fillprice filledprice filledavgprice avgfillprice averagefillprice executedprice "
    "executionprice tradeprice tprice avgprice averageprice price pricepershare unitprice harga "
    "kurs preis",
    "cost": "costprice costpershare averagecost avgcost averagecostbasis averageprice avgprice "
    "buyprice purchaseprice unitcost hargaratarata hargabeli cost price",
    "total": "costbasistotal totalcost costbasis",
    "value": "marketvalue currentvalue value",
    "status": "status orderstatus",
}
_FEE = re.compile("fee|comm(?!ent|on)|tax|levy|stamp|vat$|charge|biaya|komisi|pajak|gebuhr")
_NO_FEE = re.compile("currency|rate|percent|incl|excl|before|after|with(?!h)|less|net|gross")
_SIDES = {"side", "action", "buysell", "bs", "direction", "transactiontype", "transaction"}
_REMARK = re.compile("comment|note|remark|name|memo")
_SIGNS = {
    sign: re.compile(rf"{letter}$|(you|market|limit|stop)?\W*({words})(?![a-z])", re.IGNORECASE)
    for sign, letter, words in (
        (1, "b", "buy|bot|bought|purchase|beli|kauf"),
        (-1, "s", "sell|sld|sold|sale|jual|verkauf"),
    )
}
_DONE = re.compile("filled|executed|complete|done|match|settled|confirmed|success|$")
_UNDONE = re.compile("cancel|reject|expire|withdraw|fail")


def read_fills(
    source: Any, given: ReadOptions | None, usual: ReadOptions, lot: Any = None
) -> pd.DataFrame:
    """The ``COLUMNS`` of a file or a DataFrame. The fee is NaN if no column has it.

    What is unclear is read as ``given``, or else as is ``usual`` for the prices. A row with
    neither date nor price is an order that was not filled. A column of lots needs their ``lot``.
    """
    if given is not None and given != ReadOptions():
        return _fills(source, given, lot)
    return with_options(lambda options: _fills(source, options, lot), usual)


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
    given: Any, tickers: Sequence[str], options: ReadOptions | None = None, lot: Any = None
) -> dict[str, tuple[float, float | None]]:
    """Shares and cost price by ticker, from a mapping to shares or to both, or from a table."""
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        given = with_options(lambda tried: _holdings(given, tried, lot), options)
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


def _fills(source: Any, options: ReadOptions, lot: Any) -> pd.DataFrame:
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
    rows = table.body[~(blank[price] & (dates is None or blank[dates])) & _done(table, shares)]
    if dates is None or rows.empty:
        return pd.DataFrame(columns=COLUMNS)
    keys = [key_of(name) for name in table.header]
    fees = [at for at, key in enumerate(keys) if _FEE.search(key) and not _NO_FEE.search(key)]
    fees = [at for at in fees if re.fullmatch("total(fee|charge)s?", keys[at])] or fees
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
        "shares": _signed(sizes, cells, ticker) * _unit(table, shares, lot),
        "price": prices,
        "fee": np.nansum(np.abs(charges), axis=0) if charges else np.nan,
    }
    return pd.DataFrame(found)


def _done(table: Table, shares: int) -> pd.Series:
    """Which rows are fills, in a table that may list other orders too."""
    if re.search("fill|execut", key_of(table.header[shares])):
        return table.body[shares].map(lambda cell: bool(any_number(text_of(cell) or "0") != 0))
    if (at := _column(table, "status")) is None:
        return pd.Series(True, table.body.index)
    words = table.body[at].map(lambda cell: key_of(text_of(cell)))
    for row, word in words.items():
        if not (_DONE.match(word) or _UNDONE.match(word)):
            fault = "does not say what was filled; keep only the fills"
            raise table.error(row, f"the status {text_of(table.body[at][row])!r} {fault}")
    return words.map(lambda word: not _UNDONE.match(word))


def _unit(table: Table, shares: int, lot: Any) -> float:
    """The unit of this column, in shares: 1, or a lot."""
    if not re.search(r"\blots?\b", name := table.header[shares], re.IGNORECASE):
        return 1
    if not (isinstance(lot, Real) and float(lot) > 1):
        raise table.error(None, f"{name!r} is in lots; give shares, or set one --lot-size for all")
    return float(lot)


def _signed(sizes: np.ndarray, cells: Cells, ticker: int) -> np.ndarray:
    """The shares, negative for a sale, also where a column says which they are."""
    keys = [key_of(name) for name in cells.table.header]
    for at in sorted(range(len(keys)), key=lambda at: keys[at] not in _SIDES):
        texts = [text_of(cell) for cell in cells.body[at]]
        signs = [sum(n for n, words in _SIGNS.items() if words.match(text)) for text in texts]
        if at == ticker or _REMARK.search(keys[at]) or not (keys[at] in _SIDES or any(signs)):
            continue
        for row, text, sign, size in zip(cells.rows, texts, signs, sizes, strict=True):
            if not sign or (sign > 0 and size < 0):
                fault = "has negative shares" if sign else "is neither buy nor sell"
                raise cells.table.error(row, f"{text!r} {fault}")
        return np.abs(sizes) * signs  # type: ignore[no-any-return]
    return sizes


def _holdings(source: Any, options: ReadOptions, lot: Any) -> dict[str, tuple[float, float | None]]:
    table = _table(source, "the holdings", options, ["ticker", "shares", "cost"])
    ticker, shares, cost, total = (_column(table, r) for r in ("ticker", "shares", "cost", "total"))
    if ticker is None or shares is None or table.body.empty:
        raise table.error(None, "it needs rows of ticker and shares, and may have a cost price")
    if cost is None or (total is not None and key_of(table.header[cost]) == "price"):
        cost = total
    body = table.body[table.body[ticker].map(text_of).str.casefold() != "total"]
    cells = undated_cells(replace(table, body=body))
    cells.used = {at for at in (shares, cost) if at is not None}
    sizes = cells.numbers(shares, options, [cells]) * _unit(table, shares, lot)
    if not (fits := sizes >= 0).all():
        raise table.error(cells.rows[fits.argmin()], "the shares are missing or negative")
    paid = sizes * np.nan if cost is None else cells.numbers(cost, options, [cells])
    if cost and key_of(table.header[cost]) == "cost" and (value := _column(table, "value")):
        # Beside the value of a holding, its cost may be that of all its shares.
        whole = paid * np.sqrt(sizes) > cells.numbers(value, options, [cells])
        total = cost if 2 * whole.sum() > (paid > 0).sum() else total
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
    return column_for(table, None, _NAMES[role]) if role in _NAMES else column_for(table, role, "")
