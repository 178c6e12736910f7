"""Work that is the same at every rebalance of a run, done once."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

Given = TypeVar("Given")
Found = TypeVar("Found")


def remember_last(function: Callable[[Given], Found]) -> Callable[[Given], Found]:
    """Reuse the last result while the argument is the same immutable object.

    Unlike ``lru_cache``, this takes an argument that has no hash, such as a pandas index.
    """
    last: tuple[Given, Found] | None = None

    @wraps(function)
    def remembering(given: Given) -> Found:
        nonlocal last
        if (known := last) is None or known[0] is not given:
            known = last = given, function(given)
        return known[1]

    return remembering
