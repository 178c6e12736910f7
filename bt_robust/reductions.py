"""Reductions for short arrays, on which NumPy's own spend most of their time setting up."""

from typing import Any

import numpy as np


def lowest(values: np.ndarray, default: float = 0.0) -> float:
    """The least of ``values``, or ``default`` if there are none. It is NaN if any is."""
    return values.item(values.argmin()) if values.size else default  # type: ignore[no-any-return]


def highest(values: np.ndarray, default: float = 0.0) -> float:
    """The greatest of ``values``, or ``default`` if there are none."""
    return values.item(values.argmax()) if values.size else default  # type: ignore[no-any-return]


def any_of(mask: Any) -> bool:
    """Whether any entry is true."""
    return bool(highest(mask, False))


def all_of(mask: Any) -> bool:
    """Whether every entry is true."""
    return bool(lowest(mask, True))
