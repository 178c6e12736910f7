"""Holdings, from a mapping or from a broker's list of positions."""

import datetime as dt
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from warnings import warn

import pandas as pd

from bt_robust.errors import BtRobustWarning, DataError, SettingError
from bt_robust.inputs.files import with_options
from bt_robust.inputs.statements import kinds
from bt_robust.inputs.statements.names import NOT_HELD, spelt, ticker_for
from bt_robust.inputs.statements.sheet import RowError, Sheet
from bt_robust.inputs.statements.tables import Row, blocks_of
from bt_robust.inputs.statements.words import CELLS, HEADERS
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns.names import text_of
from bt_robust.market.reading.dates import read_stamp
from bt_robust.validate import listing

Holdings = dict[str, tuple[float, float | None]]


@dataclass(frozen=True)
class _Lot:
    """Signed ``shares``, which cost ``paid`` in all, or NaN. A lot of a summary has no ticker.

    Negative shares are a sale, unless the row says that they are ``short``.
    """

    sheet: Sheet
    row: Row
    ticker: str
    shares: float
    paid: float
    short: bool = False


def holdings_of(
    given: Any,
    tickers: Sequence[str],
    options: ReadOptions | None = None,
    lot: Any = None,
    mapped: Mapping[str, str] | None = None,
) -> Holdings:
    """Shares and cost price by ticker, from a mapping to shares or to both, or from a table.

    ``mapped`` is a ticker map, for a table that has ISINs or names.
    """
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        given = with_options(lambda tried: _read(given, tickers, tried, lot, mapped or {}), options)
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


def _read(
    source: Any, tickers: Sequence[str], options: ReadOptions, lot: Any, mapped: Mapping[str, str]
) -> Holdings:
    lots, left_out = [], []
    for sheet in _position_sheets(source, options):
        kinds.find_sides(sheet, {})
        unit, summed, found = sheet.unit(lot), kinds.summed_tickers(sheet), []
        for row in sheet.rows:
            names = kinds.names_of(sheet, row)
            ticker = ticker_for(names, tickers, mapped)
            stock = ticker in tickers or (len(names) > 1 and sheet.text(row, "shares"))
            if not stock and kinds.is_total(sheet, row, dated=False):
                continue
            if kinds.is_detail(sheet, row, summed):
                continue
            cash = ticker not in tickers and _is_cash(sheet, row)
            if cash or ticker == NOT_HELD or kinds.is_other(sheet, row):
                if sheet.texts(row, "shares", "value"):
                    left_out.append(f"{(*names, 'a row')[0]} (row {row[0]})")
            elif ticker in tickers or sheet.texts(row, "shares", "value", "cost"):
                try:
                    part = "" if read_stamp(ticker) and not ticker.isdigit() else ticker
                    found.append(_lot(sheet, row, part, unit))
                except RowError as error:
                    raise sheet.error(row[0], str(error)) from None
        lots += _without_details(found)
    held = _added_up(_of_one_date(lots))
    if left_out:
        text = f"the holdings leave out {listing(left_out)}; give the account's cash with --cash"
        warn(text, BtRobustWarning, stacklevel=2)
    return held


def _position_sheets(source: Any, options: ReadOptions) -> list[Sheet]:
    """The first table of positions, and those with the same header, as of further accounts."""
    blocks = blocks_of(source, "the holdings", options, ["ticker", "shares", "cost"])
    sheets = [Sheet(block, options, {}) for block in blocks]
    for sheet in sheets:
        if not sheet.has("shares") and sheet.has("value", "cost") and "amount" in sheet.keys:
            sheet.roles["shares"] = [sheet.keys.index("amount")]
    sheets = [s for s in sheets if s.has("shares") and s.has("ticker", "isin", "name") and s.rows]
    sheets = [s for s in sheets if not s.title or CELLS["positions"].match(s.title)]
    if not sheets:
        name = blocks[0].source if blocks else source
        raise DataError(f"{name}: it needs rows of ticker and shares, and may have a cost price")
    first = min(sheets, key=lambda sheet: sheet.has("action") and sheet.has("date"))
    alike = [sheet for sheet in sheets if sheet.title or sheet.header == first.header]
    for sheet in (sheet for sheet in sheets if sheet not in alike and not sheet.has("date")):
        text = f"the holdings leave out the table from row {sheet.rows[0][0]}, of other columns"
        warn(f"{text}; copy any positions of it into the first", BtRobustWarning, stacklevel=2)
    return alike


def _is_cash(sheet: Sheet, row: Row) -> bool:
    cash = any(map(CELLS["cash"].search, sheet.texts(row, "ticker", "name", "asset")))
    fund = any(map(CELLS["money_fund"].search, sheet.texts(row, "asset", "description")))
    return cash or fund or kinds.is_money_fund(sheet, row)


def _lot(sheet: Sheet, row: Row, ticker: str, unit: float) -> _Lot:
    if row[0] in sheet.overlong:
        raise RowError("it has more cells than the header; quote a cell with commas")
    shares = sheet.number(row, "shares") * unit
    stated = [found for text in sheet.texts(row, "action") for found in kinds.kinds_in(text)[:1]]
    sides = [text_of(row[1][at]) for at, key in enumerate(sheet.keys) if HEADERS["side"].match(key)]
    short = any("short" in text.casefold() for text in sides + sheet.texts(row, "action"))
    if "sell" in stated and not short:
        return _Lot(sheet, row, ticker, -abs(shares), math.nan)
    if shares != shares:
        raise RowError("the shares are missing")
    sign, shares = -1 if short or shares < 0 else 1, abs(shares)
    if sheet.has("date") and (others := [kind for kind in stated if kind not in kinds.SIDES]):
        raise RowError(f"a {others[0]} is no position; give a list of positions or of trades")
    cost, total, value = (sheet.number(row, role) for role in ("cost", "total_cost", "value"))
    if sign < 0:  # brokers differ in the signs that they give these
        cost, total, value = abs(cost), abs(total), abs(value)
    name = sheet.keys[sheet.roles["cost"][0]] if sheet.has("cost") else "price"
    if name == "price" and (
        sheet.has("total_cost") or math.isclose(shares * cost, value, rel_tol=1e-3)
    ):
        paid = total  # the price is today's
    else:
        paid = cost if name == "cost" and _costs_are_totals(sheet) else cost * shares
    return _Lot(sheet, row, ticker, sign * shares, sign * paid, sign < 0)


def _costs_are_totals(sheet: Sheet) -> bool:
    """Whether a column named cost is nearer to the holdings' values than to their prices."""
    votes = []
    for row in sheet.rows[:50]:
        shares, cost, value = (sheet.number(row, role) for role in ("shares", "cost", "value"))
        votes += [cost * math.sqrt(shares) > value] if shares > 0 and cost > 0 else []
    return 2 * sum(votes) > len(votes)


def _without_details(lots: list[_Lot]) -> list[_Lot]:
    """Drop the lots that are listed below their own summary."""
    kept, at = [], 0
    while at < len(lots):
        first, end = lots[at], at + 1
        sheet = first.sheet
        if not first.ticker:
            raise sheet.error(first.row[0], "the ticker is missing")
        while end < len(lots) and (
            not lots[end].ticker
            or (lots[end].ticker == first.ticker and _is_dated(lots[end]) and not _is_dated(first))
        ):
            end += 1
        parts = math.fsum(lot.shares for lot in lots[at + 1 : end])
        kept.append(first)
        at = end if math.isclose(parts, first.shares, abs_tol=1e-3) else at + 1
    return kept


def _is_dated(lot: _Lot) -> bool:
    return bool(lot.sheet.stamp(lot.row, "acquired") or lot.sheet.stamp(lot.row))


def _day(lot: _Lot, role: str) -> dt.date:
    try:
        return lot.sheet.day(lot.row, (), role)
    except RowError as error:
        raise lot.sheet.error(lot.row[0], str(error)) from None


def _of_one_date(lots: list[_Lot]) -> list[_Lot]:
    """The latest of several lists of positions. Purchases and sales are put in order of date."""
    if not lots:
        return lots
    sheet = lots[0].sheet
    if len({lot.sheet.text(lot.row, "as_of") for lot in lots}) > 1:
        last = max(_day(lot, "as_of") for lot in lots)
        return [lot for lot in lots if _day(lot, "as_of") == last]
    role = "acquired" if sheet.has("acquired") else "date"
    if any(lot.shares < 0 and not lot.short for lot in lots):
        return sorted(
            lots,
            key=lambda lot: (_day(lot, role) if _is_dated(lot) else dt.date.min, lot.shares < 0),
        )
    trades = any(
        "buy" in kinds.kinds_in(t) for lot in lots for t in lot.sheet.texts(lot.row, "action")
    )
    dates: dict[str, str] = {}
    for lot in lots if role == "date" and not trades else ():
        if dates.setdefault(lot.ticker, date := lot.sheet.text(lot.row, role)) != date:
            raise sheet.error(
                lot.row[0],
                f"{lot.ticker} is listed on two dates; name the column of dates 'as of' to take "
                "the latest positions, or 'acquired' to add up lots",
            )
    return lots


def _added_up(lots: list[_Lot]) -> Holdings:
    """Each ticker's shares and average cost. What closes a position leaves the average alone."""
    totals: dict[str, tuple[float, float]] = {}
    for lot in lots:
        shares, paid = totals.get(lot.ticker, (0.0, 0.0))
        left, closes = round(shares + lot.shares, 9), shares * lot.shares < 0
        if left < 0 and lot.shares < 0 and (closes or not lot.short):
            fault = f"the sale of {-lot.shares:g} {lot.ticker} is more than the {shares:g} held"
            raise lot.sheet.error(lot.row[0], fault)
        if left * shares < 0:
            paid = lot.paid * left / lot.shares
        else:
            paid = paid * left / shares if closes else paid + lot.paid
        totals[lot.ticker] = left, paid if left else 0.0
    sold = {lot.ticker for lot in lots if lot.shares < 0}
    return {
        ticker: (shares, paid / shares if shares and paid == paid else None)
        for ticker, (shares, paid) in totals.items()
        if shares or ticker not in sold
    }
