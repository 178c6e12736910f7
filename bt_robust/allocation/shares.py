"""Arithmetic on numbers of shares, which may be decimal fractions."""

import numpy as np

from bt_robust.reductions import any_of

FINEST_LOT = 1e-8


def whole_if_so(shares: float) -> float:
    """``shares`` as an int if it is a whole number, and else as a float."""
    return int(shares) if shares % 1 == 0 else float(shares)


def tidy(shares: float) -> float:
    """:func:`whole_if_so`, without the binary noise of sums such as 0.1 + 0.2."""
    return int(shares) if shares % 1 == 0 else whole_if_so(round(float(f"{shares:.14g}"), 9))


def tidied(shares: np.ndarray) -> np.ndarray:
    """:func:`tidy` for each entry."""
    if not any_of(shares != np.rint(shares)):
        return shares
    # Rounding twice differs from rounding once only in large numbers, and next to a tie.
    billionths = shares * 1e9
    rounded = np.rint(billionths)
    found, doubtful = rounded / 1e9 + 0.0, np.abs(billionths - rounded) > 0.499
    for at in (doubtful | (np.abs(shares) > 100)).nonzero()[0].tolist():
        found[at] = tidy(shares.item(at))
    return found


def whole_list(shares: np.ndarray) -> list[float]:
    """:func:`whole_if_so` for each entry."""
    whole = shares == np.rint(shares)
    if not (count := np.count_nonzero(whole)):
        return shares.tolist()  # type: ignore[no-any-return]
    if count == len(shares) and shares.dot(shares) < 2.0**120:
        return shares.astype(np.int64).tolist()  # type: ignore[no-any-return]
    return [*map(whole_if_so, shares.tolist())]


def in_lots(shares: float, lot: float) -> float:
    """The most whole lots within ``shares``, as shares."""
    if lot >= 1:
        return shares // lot * lot
    count = round(shares / lot)
    return tidy((count - (tidy(count * lot) > tidy(shares))) * lot)
