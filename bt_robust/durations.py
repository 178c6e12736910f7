"""Lengths of history, given as a number of bars or as a duration such as "1y" or "6m"."""

import re
from typing import TYPE_CHECKING, Any

from bt_robust import validate
from bt_robust.errors import SettingError

if TYPE_CHECKING:
    import numpy as np

Length = int | str

_DAYS = {"d": 1.0, "w": 7.0, "m": 365.25 / 12, "y": 365.25}
_DURATION = re.compile(r"(\d+(?:\.\d+)?) ?(d(?:ays?)?|w(?:eeks?)?|m(?:o|onths?)?|y(?:ears?)?)")


def check(name: str, length: Any, least: int) -> None:
    """Require a duration, or a whole number of at least ``least`` bars."""
    if not isinstance(length, str):
        validate.whole(name, length, least)
    elif not days_in(length):
        raise SettingError(
            f"{name} must be a whole number of bars, or a duration such as 1y, 6m, 13w or 90d, "
            f"not {length!r}"
        )


def days_in(duration: str) -> float:
    """The calendar days in a duration, and 0 if it is none."""
    found = _DURATION.fullmatch(duration.strip().lower())
    return float(found[1]) * _DAYS[found[2][0]] if found else 0.0


def is_longer(one: Length, other: Length) -> bool:
    """Whether ``one`` is longer than ``other``, as far as can be told without the bars."""
    if isinstance(one, str):
        return isinstance(other, str) and days_in(one) > days_in(other)
    return not isinstance(other, str) and one > other


def first_full(length: Length, days: "np.ndarray") -> int:
    """The first of the bars on these day numbers that has ``length`` behind it.

    A duration may lack half a bar, so that 52 weeks are a year. If no bar has it, the position
    is beyond the last.
    """
    if not isinstance(length, str):
        return length
    if len(days) < 2:
        return 1
    return max(int(days.searchsorted(days[0] + days_in(length) - (days[1] - days[0]) / 2)), 1)


def bars_in(length: Length, days: "np.ndarray") -> int:
    """The returns in ``length``, up to the last of these bars, from the one nearest its start."""
    if not isinstance(length, str):
        return length
    start = days[-1] - days_in(length)
    at = int(days.searchsorted(start))
    return len(days) - 1 - at + bool(at and start - days[at - 1] < days[at] - start)


def words(length: Length) -> str:
    """Such as "252 returns" or "1y"."""
    return length if isinstance(length, str) else f"{length} returns"
