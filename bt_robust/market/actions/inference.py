"""Corporate actions that prices imply. Arrays here are one stock's rows that have a close."""

import numpy as np

from bt_robust.market.actions.split_ratios import split_ratio

HALF_TICK = 0.0051
"""A reference price is rounded to the nearest tick, and ticks are up to 1% of the price."""


def from_reference(
    close: np.ndarray, reference: np.ndarray, after_gap: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Splits, rights factors, and the rows whose reference price is neither.

    The exchange's reference price is the last close, except on an ex-date. After missing rows it
    is just a close that we have not seen, so only a clean split counts there. Nor does a
    rights issue ever raise the price.
    """
    splits, rights = np.ones(len(close)), np.ones(len(close))
    unexplained = []
    for row in np.flatnonzero(np.abs(close[:-1] / reference[1:] - 1) > 1e-6) + 1:
        ratio = close[row - 1] / reference[row]
        if abs(close[row - 1] - reference[row]) < min(0.0101, 1e-3 * reference[row]):
            continue  # rounded another way
        whole_units = reference[row] % 1 == 0 and close[row - 1] % 1 == 0
        tolerance = max(HALF_TICK, min(0.51 / reference[row], 0.02) * whole_units)
        if split := split_ratio(ratio, tolerance):
            splits[row] = split
        elif after_gap[row] or ratio < 1:
            unexplained.append(row)
        else:
            rights[row] = ratio
    return splits, rights, np.array(unexplained, dtype=int)


def from_adjusted(
    close: np.ndarray, adjusted: np.ndarray, known: np.ndarray, on_ex_date: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Splits, rights factors and dividends, from steps in the ratio of adjusted close to close.

    ``known`` are the share factors found elsewhere, which explain their part of a step.
    ``on_ex_date`` says that dividends are known to be measured against the ex-date's close.
    """
    splits, rights, dividends = np.ones(len(close)), np.ones(len(close)), np.zeros(len(close))
    factor = adjusted / close
    steps = factor[1:] / factor[:-1]
    # An adjusted close that ignores a known split, or allows for it: take the nearer reading.
    steps = np.where(
        np.abs(np.log(steps / known[1:])) < np.abs(np.log(steps)), steps / known[1:], steps
    )
    rounding = _rounding(adjusted)
    blur = rounding / adjusted + np.minimum(_rounding(close), rounding) / close
    noise = np.maximum(1.05 * (blur[1:] + blur[:-1]), 2e-5)
    for row in np.flatnonzero(np.abs(steps - 1) > noise) + 1:
        step = steps[row - 1]
        if split := split_ratio(step, max(2 * noise[row - 1], 1e-4)):
            splits[row] = split
            continue
        if not 0.75 < step < 1.4 and (split := _split_with_dividend(step)):
            splits[row], step = split, step / split
        if 1 < step < 1.4:
            before = close[row - 1] / (splits[row] * known[row])
            exact = float(f"{close[row] * (step - 1):.7g}")
            dividends[row] = exact if on_ex_date else _dividend(step, before, close[row])
        elif abs(step - 1) > 0.02:
            rights[row] = step
    return splits, rights, dividends


def _split_with_dividend(step: float) -> float | None:
    """The split in a step that is a little larger than one, as when a dividend shares its day."""
    split = np.floor(step) if step > 1 else 1 / np.ceil(1 / step)
    return float(split) if split != 1 and step / split < 1.05 else None


def _dividend(step: float, before: float, close: float) -> float:
    """Vendors adjust against the previous close (Yahoo) or the ex-date's (Quandl, CRSP).

    Only the formula that was used gives back a round amount.
    """
    against_ex_date = close * (step - 1)
    if abs(against_ex_date - round(against_ex_date, 4)) < 1e-9:
        return round(against_ex_date, 4)
    return float(f"{before * (1 - 1 / step):.7g}")


def _rounding(prices: np.ndarray) -> np.ndarray:
    """Half a unit in the last decimal place used up to each row, and at most half a cent."""
    half = np.zeros(len(prices))
    for decimals in range(6, 1, -1):
        half[~(np.abs(prices - prices.round(decimals)) >= 1e-9)] = 0.5 * 10.0**-decimals
    return np.minimum.accumulate(half)
