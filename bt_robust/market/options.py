"""Options that settle what a price file leaves ambiguous."""

import codecs
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.options import READING, check_choice

FIELDS = (
    *("date", "ticker", "open", "high", "low", "close", "volume", "adj_close", "reference"),
    *("previous_close", "factor", "divisor", "total_return", "dividends", "splits"),
)


@dataclass(frozen=True)
class ReadOptions:
    """How to read prices that are ambiguous.

    Every option but ``former`` is None by default. The reader then works it out from the file, or
    raises an error that names the option to set.

    The fields that ``columns`` can name are date, ticker, open, high, low, close, volume,
    adj_close, reference, previous_close, factor, divisor, total_return, dividends and splits.

    Args:
        date_order: "dmy" or "mdy", for a date such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of the text, such as "cp1252".
        timezone: The exchange's time zone, such as "Asia/Jakarta", for timestamps written in
            another.
        price_basis: Whether closes that come with splits and dividends are "as-traded",
            "split-adjusted", or "adjusted" for both.
        weekends: Whether to "keep" or "drop" weekend dates.
        actions: The path of a file of corporate actions, with the columns date, ticker, action
            and value. None means that there is no such file.
        columns: The name or number of a field's column, such as ``{"close": "Zamkniecie"}``.
            Numbers count from 1. "-" leaves a field out, and a close of "*" makes each column a
            stock.
        values: What a table of returns holds: "returns" (0.01), "percent" (1) or "gross" (1.01).
            "prices" is for prices that look like returns.
        daily: True makes daily bars of intraday ones, which are otherwise refused.
        former: Tickers that have left the prices, and that ``actions`` may still name. By default
            there are none.

    Example:
        >>> import pandas as pd
        >>> from bt_robust import ReadOptions, load_market
        >>> table = pd.DataFrame({"date": ["01/02/2024", "02/02/2024"], "A": ["1,250", "1,275"]})
        >>> market = load_market(table, ReadOptions(date_order="dmy", decimal=","))
        >>> str(market.dates[0].date()), market.close["A"].tolist()
        ('2024-02-01', [1.25, 1.275])
    """

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    price_basis: str | None = None
    weekends: str | None = None
    actions: str | None = None
    columns: Mapping[str, str] | None = field(default=None, hash=False)
    values: str | None = None
    daily: bool | None = None
    former: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, option in READING.items():
            if option.choices and getattr(self, name) is not None:
                check_choice(name, getattr(self, name))
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise SettingError(f"encoding {self.encoding!r} is unknown; try cp1252") from None
        try:
            if self.timezone is not None:
                zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise SettingError(f"timezone {self.timezone!r} is unknown; try Asia/Jakarta") from None
        if self.actions is not None:
            object.__setattr__(self, "actions", str(self.actions))
        if self.columns is not None:
            if not isinstance(self.columns, Mapping):
                raise SettingError('columns takes the form {"close": NAME, "date": NAME}')
            for name in self.columns:
                validate.choice("a field in columns", name, FIELDS)
            names = {name: str(column).strip() for name, column in self.columns.items()}
            object.__setattr__(self, "columns", names)

    @property
    def of_returns(self) -> bool:
        """Whether the table holds returns."""
        return self.values not in (None, "prices")
