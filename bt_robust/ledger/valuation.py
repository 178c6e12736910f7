"""What positions are worth. Shares are signed, and a stock that is not held may lack a price."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np


def position_values(shares: Any, prices: Any) -> np.ndarray:
    """The value of each position."""
    return np.where(shares != 0, shares * prices, 0.0)


def holdings_value(shares: np.ndarray, prices: np.ndarray) -> float:
    """The value of all positions together."""
    return float(position_values(shares, prices)[shares != 0].sum())


def values_of(cash: Sequence[float], holdings: np.ndarray, closes: np.ndarray) -> list[float]:
    """An account's value on each of some bars, from their ``cash`` and their rows of ``closes``.

    The sums are exact, so they do not depend on the order of the stocks.
    """
    held = holdings.nonzero()[0]
    terms = np.empty((len(cash), len(held) + 1))
    terms[:, 0], terms[:, 1:] = cash, position_values(holdings[held], closes[:, held])
    return [math.fsum(row) for row in terms.tolist()]
