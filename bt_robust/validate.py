"""Checks on settings, with messages that name the setting."""

import datetime as dt
import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from bt_robust.errors import SettingError


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, strict: bool = False
) -> None:
    """Require a finite number from ``low`` to ``high``; ``strict`` excludes both ends."""
    finite = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if finite and (low < value < high if strict else low <= value <= high):
        return
    if high == math.inf:
        span = f"above {low:g}" if strict else f"of at least {low:g}"
    else:
        span = f"strictly between {low:g} and {high:g}" if strict else f"from {low:g} to {high:g}"
    raise SettingError(f"{name} must be a number {span}, not {value!r}")


def yearly(name: str, value: Any, low: float, high: float) -> None:
    """Require a yearly fraction strictly between these ends, beyond which it is surely percent."""
    number(name, value, low, strict=True)
    if value >= high:
        raise SettingError(f"{name} is a yearly fraction: for {value:g}%, write {value / 100:g}")


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> None:
    """Require an integer from ``low`` to ``high``."""
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    raise SettingError(f"{name} must be a whole number {span}, not {value!r}")


def choice(name: str, value: Any, options: Collection[Any]) -> None:
    """Require one of ``options``."""
    if value not in list(options):
        allowed = ", ".join(map(str, options))
        raise SettingError(
            f"{name} must be one of {allowed}, not {value!r}{nearest(value, options)}"
        )


def nearest(name: Any, known: Iterable[Any]) -> str:
    """The end of a message on a mistyped name: "; did you mean NAME?", or nothing."""
    names = [each for each in known if isinstance(each, str)]
    near = difflib.get_close_matches(name.lower(), names, 1) if isinstance(name, str) else []
    return f"; did you mean {near[0]}?" if near else ""


def day(name: str, value: Any) -> dt.date:
    """Read a date, a timestamp or ISO text as a calendar day."""
    if isinstance(value, dt.datetime):
        return value.date()
    if isinstance(value, dt.date):
        return value
    try:
        return dt.datetime.fromisoformat(str(value)[:10]).date()
    except ValueError:
        raise SettingError(f"{name} must be a date such as 2023-03-24, not {value!r}") from None


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Join names for a message, and count those beyond the first few."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
