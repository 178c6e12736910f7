"""The names of currencies, and of their hundredths.

GBp, GBX, ZAc, ILA and USX are hundredths, and are converted without a rate or a fee. "$" is read as
USD and "¥" as JPY. If the account's own currency has the same sign, as CAD does, the run asks for
``currencies``.
"""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bt_robust.errors import SettingError

HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
"""Currency codes that mean a hundredth, such as pence."""

CODES = frozenset(
    """AED ARS AUD BDT BGN BHD BRL BTC CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS
    INR ISK JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RUB SAR SEK
    SGD THB TRY TWD UAH USD VND ZAR""".split()  # noqa: SIM905
)
"""The usual codes, by which a header is seen to name a currency. Options may name any other."""

SIGNS = {
    **{"us$": "USD", "r$": "BRL", "c$": "CAD", "ca$": "CAD", "a$": "AUD", "au$": "AUD"},
    **{"hk$": "HKD", "nz$": "NZD", "s$": "SGD", "$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"},
    **{"円": "JPY", "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "zł": "PLN", "rp": "IDR"},
    **{"p": "GBp", "pence": "GBp", "euro": "EUR", "u$": "USD", "nt$": "TWD", "rmb": "CNY"},
}
"""What signs stand for, in lower case."""
SHARED_SIGNS = {
    "$": ("CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "ARS", "CLP", "COP"),
    "¥": ("CNY",),
}
"""The other currencies that are written with a sign."""


def unit_of(text: Any) -> str | None:
    """The code that a code or a sign stands for, or None. Only GBp and ZAc keep a small letter."""
    name = text.strip() if isinstance(text, str) else ""
    if name in HUNDREDTHS:
        return name
    return SIGNS.get(name.lower()) or (name.upper() if re.fullmatch("[A-Za-z]{3}", name) else None)


def whole(unit: str) -> tuple[str, float]:
    """The currency of a unit, and what one unit is in that currency."""
    return (HUNDREDTHS[unit], 0.01) if unit in HUNDREDTHS else (unit, 1.0)


def account_currency(given: Any) -> str | None:
    """The code of the option ``currency``."""
    if given is None:
        return None
    if (unit := _stated("currency", given)) in HUNDREDTHS:
        raise SettingError(f"currency is that of the cash, so give {HUNDREDTHS[unit]}, not {unit}")
    return unit


def stated_units(given: Any) -> dict[str, str] | None:
    """The option ``currencies`` as codes by ticker, with "*" for all others."""
    if given is None:
        return None
    if not isinstance(given, Mapping | pd.Series):
        return {"*": _stated("currencies", given)}
    return {str(name): _stated(f"the currency of {name}", unit) for name, unit in given.items()}


def _stated(what: str, given: Any) -> str:
    if (unit := unit_of(given)) is None or given in SHARED_SIGNS:
        raise SettingError(f"{what} must be a code such as EUR, USD or GBp, not {given!r}")
    return unit
