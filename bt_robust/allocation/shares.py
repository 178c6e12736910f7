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
    if not len(parts := (shares != np.rint(shares)).nonzero()[0]):
        return shares
    # Rounding twice differs from rounding once only in large numbers, and next to a tie.
    billionths = shares[parts] * 1e9
    rounded = np.rint(billionths)
    plain = (np.abs(billionths - rounded) < 0.499) & (np.abs(rounded) < 1e11)
    shares[parts[plain]] = rounded[plain] / 1e9 + 0.0
    for at in parts[~plain].tolist():
        shares[at] = tidy(shares[at])
    return shares


def tidy_list(shares: np.ndarray) -> list[float]:
    """:func:`tidied` as a list, in which whole numbers are ints."""
    if (
        np.abs(shares).max(initial=0) < 2**53
        and ((whole := shares.astype(np.int64)) == shares).all()
    ):
        return whole.tolist()  # type: ignore[no-any-return]
    return [int(each) if each.is_integer() else each for each in tidied(shares).tolist()]


def in_lots(shares: float, lot: float) -> float:
    """The most whole lots within ``shares``, as shares."""
    if lot >= 1:
        return shares // lot * lot
    count = round(shares / lot)
    return tidy((count - (tidy(count * lot) > tidy(shares))) * lot)
