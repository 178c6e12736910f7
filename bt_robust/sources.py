"""Naming a source of data so that it can be opened again from any folder."""

import os
from typing import Any

YAHOO = "yahoo:"


def anchored(prices: str) -> str:
    """The same source, named so that it can be opened from any folder."""
    if prices.startswith(YAHOO) or is_demo(prices):
        return prices
    return os.path.abspath(os.path.expanduser(prices))


def file_of(source: Any) -> str:
    """:func:`anchored` for a source that can be read again, and "" for a table in memory."""
    return anchored(os.fspath(source)) if isinstance(source, str | os.PathLike) else ""


def is_demo(prices: str) -> bool:
    return prices == "demo" and not os.path.exists(prices)


MODULE_PREFIX = "bt_robust_user_"
"""How the name of a module begins if it was loaded from a user's strategy file."""
