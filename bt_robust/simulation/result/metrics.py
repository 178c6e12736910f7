"""Measures of a series of simple returns."""

import numpy as np

from bt_robust.uncertainty.returns import periods_per_year as periods_per_year

TAIL = 0.05


def sharpe(returns: np.ndarray, periods: float = 1.0) -> float:
    """Mean over standard deviation, annualised. NaN if the returns do not vary."""
    spread = returns.std(ddof=1) if len(returns) > 1 else 0.0
    return float(returns.mean() / spread * np.sqrt(periods)) if spread > 1e-14 else np.nan


def drawdown(returns: np.ndarray) -> np.ndarray:
    """How far below its earlier peak the value stands after each return: 0 or less, or NaN."""
    growth = np.nancumprod(1 + returns)
    falls = growth / np.maximum.accumulate(np.maximum(growth, 1)) - 1
    return np.where(np.isnan(returns), np.nan, falls)


def measure(
    returns: np.ndarray, periods: float, excess: np.ndarray | None = None
) -> dict[str, float]:
    """The usual measures. ``cvar`` is the mean of the worst 5% of returns, per bar.

    The Sharpe and Sortino ratios are of the ``excess`` over cash, where that earns anything.
    """
    count, excess = len(returns), returns if excess is None else excess
    if count == 0:
        return dict.fromkeys(measure(np.zeros(1), periods), np.nan) | {"total_return": 0.0}
    growth = np.prod(1 + returns)
    downside = np.sqrt(np.mean(np.minimum(excess, 0) ** 2))
    with np.errstate(over="ignore"):
        annual = float(growth ** (periods / count) - 1)
    return {
        "total_return": float(growth - 1),
        "annual_return": annual,
        "volatility": float(returns.std(ddof=1) * np.sqrt(periods)) if count > 1 else np.nan,
        "sharpe": sharpe(excess, periods),
        "sortino": float(excess.mean() / downside * np.sqrt(periods)) if downside else np.nan,
        "max_drawdown": float(drawdown(returns).min()),
        "cvar": float(np.sort(returns)[: int((count - 1) * TAIL) + 1].mean()),
    }


def money_weighted(amounts: np.ndarray, years: np.ndarray, final: float) -> float:
    """The yearly rate at which ``amounts``, paid in ``years`` before the end, grow to ``final``.

    NaN if there is none. Of several, it is the first that a search from zero meets.
    """

    def gap(growth: float) -> float:
        return float(amounts @ np.exp(growth * years)) - final

    if not years.max() > 0:
        return np.nan
    above, near = gap(0) > 0, 0.0
    for far in (-1 if above else 1) * 2.0 ** np.arange(-4, 7) / years.max():
        if (gap(far) > 0) != above:
            for _ in range(52):
                middle = (near + far) / 2
                near, far = (middle, far) if (gap(middle) > 0) == above else (near, middle)
            with np.errstate(over="ignore"):
                return float(np.expm1(near))
        near = far
    return np.nan
