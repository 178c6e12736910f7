"""A series of yearly interest rates, from a file or from pandas."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.inputs.files import column_for, dated_table, with_options
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.date_columns import date_column
from bt_robust.market.reading.columns.names import find_fields, key_of, text_of
from bt_robust.market.reading.table import Table
from bt_robust.validate import listing

_PERCENT = re.compile(
    r"%|per.?cent|pct|observation_date|obs_value|date changed|bank rate|euribor|\b(dtb\w+|tb\dms"
    r"|dgs\w+|dff|effr|fedfunds|sofr|irx|rif\w+|iu[dm]\w{4}|sonia|estr|eonia|saron|corra"
    r"|avg\.intwo|v39079|est\.b|fm\.[bdm])\b"
)
"""Words for percent, and the names under which central banks and Yahoo publish rates in percent."""
_RATE_NAMES = ("rf", "rate", "value", "obsvalue")
_BASIS_POINTS = re.compile(r"\bbps?\b|basis.?points")
_PERIODS = {4: 252, 7: 52, 31: 12, 366: 1}
"""The periods in a year, by the most days from one to the next."""


def read_rates(source: Any, options: ReadOptions | None = None) -> pd.Series:
    """Yearly fractions by date, from a table with dates and one column of rates.

    Among several columns, the one named rate or value is taken. The first rule that applies
    gives the unit:

    1. Ken French's RF, beside his Mkt-RF, is compounded over 252 days, 52 weeks or 12 months.
    2. Basis points, if a file's column says bp or bps.
    3. Percent, if any rate is 1 or more, or has a % sign.
    4. Fractions, for a Series, a DataFrame or a column named fraction.
    5. Percent, if the file says so, or has the headers of FRED, the Federal Reserve, the ECB, or
       the central bank of England, Canada or Switzerland.
    6. Fractions, unless the rates look like percent. Such a file is refused.
    """
    return with_options(lambda tried: _read(source, tried), options)


def _read(source: Any, options: ReadOptions) -> pd.Series:
    table = dated_table(source, "the cash rate", options)
    table = replace(table, body=table.body.mask(table.body.isin([".", "ND"])))  # FRED's, the Fed's
    cells = Cells(table, date_column(table), [])
    at = _rate_column(table, cells)
    name = table.header[at]
    values = cells.numbers(at, replace(options, values="percent"), [cells])
    rates = pd.Series(values, cells.dates(options, [cells], [])).dropna().sort_index(kind="stable")
    if not len(rates):
        raise table.error(None, "it has no rates")
    if len(twice := rates.index[rates.groupby(level=0).transform("nunique") > 1]):
        raise table.error(None, f"it has two rates for {twice[0].date()}; keep one")
    rates = rates[~rates.index.duplicated()]
    if (market := column_for(table, None, "mktrf")) is not None and key_of(name) == "rf":
        rates = _from_french(table, rates, cells.roughly(market))
    else:
        rates = rates / _unit(source, table, rates, name, cells.body[at])
    if (wild := rates[(rates <= -0.5) | (rates >= 2)]).size:
        raise table.error(None, f"{wild.iloc[0]:.0%} on {wild.index[0].date()} is no yearly rate")
    return rates


def _unit(source: Any, table: Table, rates: pd.Series, name: str, cells: pd.Series) -> float:
    """What yearly rates are divided by to give fractions. An unclear unit is refused."""
    largest, in_file = rates.abs().max(), not isinstance(source, pd.Series | pd.DataFrame)
    if name == "RF" and largest < 1.4:  # no month's has been higher
        raise table.error(
            None,
            "RF could be a yearly rate, or Ken French's percent for each day or month; keep his "
            "Mkt-RF column beside it, or for yearly rates name it percent or fraction",
        )
    # A Series keeps its name when it is divided by 100, so only a file's names count.
    if in_file and _BASIS_POINTS.search(name.lower().replace("_", " ")):
        return 10_000
    if largest >= 1 or any("%" in text_of(cell) for cell in cells):
        return 100
    names = " ".join(table.header).lower()
    if not in_file or "fraction" in names:
        return 1
    with Path(source).expanduser().open("rb") as file:  # a "cube" is the Swiss National Bank's
        titled = re.search(rb"(?i)per.?cent\b|\(%\)|cubeid", file.read(2000))
    if titled or _PERCENT.search(f"{names} {table.ticker.lower()}"):
        return 100
    # Percent is published with two decimals, and as fractions those would be whole points.
    coarse = np.allclose(rates, rates.round(2))
    restless = np.count_nonzero(np.diff(rates)) > 12
    if largest >= 0.25 or rates.min() < -0.02 or (coarse and (largest >= 0.1 or restless)):
        value = rates.iloc[rates.abs().argmax()]
        raise table.error(
            None,
            f"{value:g} could be {value:g}% or {100 * value:g}% a year; name the column percent "
            "or fraction",
        )
    return 1


def _from_french(table: Table, earned: pd.Series, market: np.ndarray) -> pd.Series:
    """Yearly rates from Ken French's RF, which is what each day, week, month or year earned.

    The ``market`` returns beside it tell whether his percent has been turned into fractions.
    """
    gap = earned.index.to_series().diff().median()
    periods = next((n for days, n in _PERIODS.items() if gap <= pd.Timedelta(days=days)), None)
    if periods is None or (periods == 1 and gap.days < 365) or (periods == 12 and gap.days < 28):
        raise table.error(None, "its RF needs rows for each day, week, month or year")
    market = market[np.isfinite(market)]
    percent = np.allclose(market, market.round(2)) or np.abs(market).max() >= 1
    yearly = (1 + earned / (100 if percent else 1)) ** periods - 1
    if periods <= 12 and (earned.index.day == 1).all():  # dated by the period's start already
        return yearly
    # A period's rate is in force from the end of the period before.
    return pd.concat([yearly.iloc[:1].shift(-1, freq=gap.ceil("D")), yearly.shift(-1).ffill()])


def _rate_column(table: Table, cells: Cells) -> int:
    if closes := find_fields(dict(enumerate(table.header))).get("close"):
        return closes[0]
    others = [at for at in range(len(table.header)) if at != cells.date_column]
    filled = [at for at in others if table.header[at] or np.isfinite(cells.roughly(at)).any()]
    numeric = [at for at in filled if not cells.is_prose(at)]
    named = [at for at in numeric if key_of(table.header[at]) in _RATE_NAMES]
    if len(numeric := named if len(named) == 1 else numeric) != 1:
        found = listing(table.header[at] for at in numeric) or "none"
        raise table.error(None, f"a cash rate needs one column of yearly rates, and it has {found}")
    return numeric[0]
