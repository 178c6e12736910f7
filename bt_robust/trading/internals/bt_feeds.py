"""Backtrader's feeds and their lines."""

import datetime as dt
import math
from array import array
from collections.abc import Mapping
from typing import Any

import backtrader as bt
import numpy as np


def name_of(feed: Any) -> str:
    """A feed's name has no public accessor. Unnamed feeds go by their position."""
    return str(feed._name or f"data{feed._id - 1}")


def zone_of(feed: Any) -> Any:
    """The exchange's time zone, if known. Backtrader moves a DataFrame's zoned index to UTC."""
    return feed._tz or getattr(getattr(feed.p.dataname, "index", None), "tz", None)


def day_of(feed: Any, stamp: float) -> dt.date:
    """The exchange's date of a bar."""
    return bt.num2date(stamp, tz=zone_of(feed)).date()  # type: ignore[no-any-return]


def timeframe_of(feed: Any) -> int:
    """A feed's timeframe after any resampling."""
    return int(feed._timeframe)


def source_of(feed: Any) -> Any:
    """The feed that this one copies, as one made by resampling another does. Else None."""
    return feed.data if feed._clone else None


def is_backfilling(feed: Any) -> bool:
    """Whether a live feed last said that its bars are history. Notifications come a step late."""
    return bool(feed.islive() and feed._laststatus == feed.DELAYED)


def current_values(lines: list[Any]) -> np.ndarray:
    """``line[0]`` of many lines at a third of its cost, and NaN where a feed has no bar."""
    return np.array(
        [line.array[line._idx] if 0 <= line._idx < len(line.array) else math.nan for line in lines]
    )


def lengths(lines: list[Any]) -> np.ndarray:
    """``len(line)`` of many lines, without the calls."""
    return np.array([line.lencount for line in lines])


def loads_plainly(feed: Any) -> bool:
    """Whether nothing needs to see the bars one by one as they load."""
    unbounded = feed.p.fromdate is None and feed.p.todate is None and feed.p.tzinput is None
    return unbounded and not feed._filters and not feed.lines.close.extension


def fill_lines(feed: Any, columns: Mapping[str, np.ndarray]) -> None:
    """Preload a feed's lines, each in one copy. Those with the same values share it."""
    copies = {id(values): array("d", values.tobytes()) for values in columns.values()}
    for name, values in columns.items():
        getattr(feed.lines, name).array = copies[id(values)]
