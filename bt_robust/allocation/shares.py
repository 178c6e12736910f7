"""Arithmetic on numbers of shares, which may be decimal fractions."""

import numpy as np

from bt_robust.reductions import all_of, any_of, highest

FINEST_LOT = 1e-8
_DECADES, _SCALES = 10.0 ** np.arange(5, 15), np.r_[10.0 ** np.arange(9, -1, -1), np.nan]
"""Below each decade, a tidy number times its scale is a whole number."""


def whole_if_so(shares: float) -> float:
    """``shares`` as an int if it is a whole number, and else as a float."""
    return int(shares) if shares % 1 == 0 else float(shares)


def tidy(shares: float) -> float:
    """:func:`whole_if_so`, without the binary noise of sums such as 0.1 + 0.2."""
    return int(shares) if shares % 1 == 0 else whole_if_so(round(float(f"{shares:.14g}"), 9))


def tidied(shares: np.ndarray) -> np.ndarray:
    """:func:`tidy` for each entry."""
    return shares if all_of(shares == np.rint(shares)) else _rounded(shares)


def _rounded(shares: np.ndarray) -> np.ndarray:
    """To 14 digits and then 9 decimals. One rounding does for both, except next to a tie."""
    sizes = np.abs(shares)
    scale: np.ndarray | float
    if highest(sizes) < 100:
        scale, tie = 1e9, 0.499
    else:
        scale, tie = _SCALES[_DECADES.searchsorted(sizes, "right")], 0.43
    counts = np.rint(scaled := shares * scale)
    found, clear = counts / scale + 0.0, np.abs(scaled - counts) < tie
    for at in () if all_of(clear) else (~clear).nonzero()[0].tolist():
        found[at] = tidy(shares.item(at))
    return found


def whole_list(shares: np.ndarray, tidying: bool = False) -> list[float]:
    """:func:`whole_if_so` for each entry, or :func:`tidy` if ``tidying``."""
    if shares.dot(shares) < 2.0**120 and all_of((whole := shares.astype(np.int64)) == shares):
        return whole.tolist()  # type: ignore[no-any-return]
    shares = _rounded(shares) if tidying else shares
    found: list[float] = shares.tolist()
    return [*map(whole_if_so, found)] if any_of(shares == np.rint(shares)) else found


def in_lots(shares: float, lot: float) -> float:
    """The most whole lots within ``shares``, as shares."""
    if lot >= 1:
        return shares // lot * lot
    count = round(shares / lot)
    return tidy((count - (tidy(count * lot) > tidy(shares))) * lot)
