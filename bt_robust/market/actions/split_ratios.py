"""Exact split ratios from rounded evidence."""

from fractions import Fraction


def exact_ratio(ratio: float) -> float:
    """The simple fraction behind a ratio that was printed to a few digits, such as 0.333333."""
    simple = float(Fraction(ratio).limit_denominator(1000))
    return simple if abs(simple / ratio - 1) < 2e-4 else ratio


def split_ratio(ratio: float, tolerance: float) -> float | None:
    """The usual split (n-for-1, 3-for-2, 5-for-2, 4-for-3, 5-for-4) or its reverse, if one is near.

    The uneven ones are taken only within a tolerance that makes chance unlikely.
    """
    size = max(ratio, 1 / ratio)
    usual = [max(round(size), 2), 1.5, 2.5] + ([4 / 3, 1.25] if tolerance < 0.003 else [])
    nearest = min(usual, key=lambda candidate: abs(size / candidate - 1))
    if abs(size / nearest - 1) > tolerance:
        return None
    return float(nearest if ratio > 1 else 1 / nearest)
