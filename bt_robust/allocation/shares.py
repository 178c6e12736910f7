"""Arithmetic on numbers of shares, which may be decimal fractions."""

import numpy as np

FINEST_LOT = 1e-8


def whole_if_so(shares: float) -> float:
    """``shares`` as an int if it is a whole number, and else as a float."""
    return int(shares) if shares % 1 == 0 else float(shares)


def tidy(shares: float) -> float:
    """:func:`whole_if_so`, without the binary noise of sums such as 0.1 + 0.2."""
    return int(shares) if shares % 1 == 0 else whole_if_so(round(float(f"{shares:.14g}"), 9))


def tidied(shares: np.ndarray) -> np.ndarray:
    """:func:`tidy` for each entry of an array that is the caller's own."""
    for at in (shares % 1).nonzero()[0].tolist():
        shares[at] = tidy(shares[at])
    return shares


def in_lots(shares: float, lot: float) -> float:
    """The most whole lots within ``shares``, as shares."""
    if lot >= 1:
        return shares // lot * lot
    count = round(shares / lot)
    return tidy((count - (tidy(count * lot) > tidy(shares))) * lot)
