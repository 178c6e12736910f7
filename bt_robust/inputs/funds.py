"""A fund's published holdings, which list its cash and derivatives among its stocks."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bt_robust.errors import BtRobustWarning
from bt_robust.inputs.files import column_for, distinct_cells
from bt_robust.market.reading.columns.names import key_of, text_of
from bt_robust.market.reading.numbers import any_number
from bt_robust.market.reading.table import Table
from bt_robust.validate import listing

NOTABLE = 0.01
"""The share of a fund from which the lines that are left out get a warning."""

_COLUMNS = {
    "ticker": "holdingticker issuerticker stockticker emittententicker ticker symbol",
    "name": "name company companyname security securityname holding holdings holdingname "
    "description securitydescription",
    "weight": "weight weights weighting weightings gewichtung offund offunds ofnetassets ofassets "
    "percentofassets percentoffund portfolioweight indexweight",
}
_KINDS = ("assetclass", "sector", "securitytype", "classofshares", "exchange", "anlageklasse")
_NO_STOCK = re.compile(r"derivat|futures?$|forward|swap|collateral|money market|^no market|^fx$")
_CASH = re.compile(r"\b(cash|currency|dollars?|euro|sterling)\b")
_CASH_TICKER = re.compile(r"usd|eur|gbp|cad|jpy|chf|aud|hkd|sek|dkk|nok|.*cash.*")
_COMPANY = re.compile(r"\b(inc|etf)\b")
_TOTAL = re.compile(r"totals?:?$")


def stocks_of_fund(table: Table) -> tuple[Table, float]:
    """A fund's table with only its stocks' rows, and their share of the fund's weight.

    Its columns of tickers and weights get the usual names. A table that lacks a ticker, a name or
    a weight is no fund's, and is returned as it is.
    """
    ticker, name, weight = (column_for(table, None, names) for names in _COLUMNS.values())
    if ticker is None or name is None or weight is None:
        return table, 1.0
    header = [*table.header]
    header[ticker], header[weight] = "ticker", "weight (%)" if "%" in header[weight] else "weight"

    def each(at: int, read: Callable[[str], Any], kind: type = bool) -> np.ndarray:
        codes, cells = distinct_cells(table.body[at])
        return np.array([read(text_of(cell).lower()) for cell in cells], dtype=kind)[codes]

    if (again := each(weight, table.header[weight].lower().__eq__)).any():
        raise table.error(table.body.index[again.argmax()], "a second table begins here; keep one")
    weights = each(weight, lambda text: any_number(text.replace("%", "")), float)
    other = each(ticker, lambda text: not text.strip("-–"))
    remarks = np.isnan(weights) & (other | each(ticker, lambda text: len(text) > 20))
    remarks |= each(ticker, _TOTAL.match) | (other & each(name, _TOTAL.match))
    cash = each(name, lambda text: _CASH.search(text) and not _COMPANY.search(text))
    for at in (at for at, text in enumerate(header) if key_of(text) in _KINDS):
        other |= each(at, _NO_STOCK.search)
        cash |= each(at, _CASH.search)
    other = (other | (cash & each(ticker, _CASH_TICKER.fullmatch))) & ~remarks
    total, left_out = np.nansum(weights[~remarks]), np.nansum(weights[other])
    share = 1 - left_out / total if total > max(left_out, 0) else 1.0
    if abs(1 - share) >= NOTABLE:
        warnings.warn(
            f"{table.source}: {1 - share:.1%} of the fund is cash, derivatives or without a "
            f"ticker, and is left out: {listing(table.body[name][other].map(text_of).unique())}",
            BtRobustWarning,
            stacklevel=2,
        )
    return replace(table, header=header, body=table.body[~(remarks | other)]), share
