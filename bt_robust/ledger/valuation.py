"""What positions are worth. Shares are signed, and a stock that is not held may lack a price."""

import math
from typing import Any

import numpy as np

from bt_robust.reductions import lowest


def position_values(shares: Any, prices: Any) -> np.ndarray:
    """The value of each position."""
    values: np.ndarray = shares * prices
    return np.where(shares != 0, values, 0.0) if math.isnan(lowest(values)) else values


def holdings_value(shares: np.ndarray, prices: np.ndarray) -> float:
    """The value of all positions together."""
    return float((shares * prices)[shares != 0].sum())


def value_of(cash: float, holdings: np.ndarray, close: np.ndarray) -> float:
    """An account's value. The sum is exact, so it does not depend on the order of the stocks."""
    return math.fsum([cash, *(holdings * close)[holdings != 0].tolist()])


def values_of(cash: Any, holdings: np.ndarray, closes: np.ndarray) -> np.ndarray:
    """:func:`value_of` on each of some bars, which are the rows of ``closes``.

    Each term is split into its high and its low bits, and either part adds up without rounding.
    """
    terms = np.column_stack([cash, position_values(holdings, closes)])
    ones = np.ones(terms.shape[1])
    pivot = np.ldexp(2.0, np.frexp((high := np.abs(terms)) @ ones)[1])[:, None]
    np.add(terms, pivot, out=high)
    high -= pivot
    terms -= high
    return high @ ones + terms @ ones  # type: ignore[no-any-return]
