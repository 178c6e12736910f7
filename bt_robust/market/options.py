"""Options that settle what a price file leaves ambiguous."""

import codecs
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field

from bt_robust import validate
from bt_robust.errors import SettingError

BASES = ("as-traded", "split-adjusted", "adjusted")
VALUES = ("prices", "returns", "percent", "gross")
FIELDS = (
    *("date", "ticker", "open", "high", "low", "close", "volume", "adj_close", "reference"),
    *("previous_close", "factor", "divisor", "total_return", "dividends", "splits"),
)


@dataclass(frozen=True)
class ReadOptions:
    """Each is worked out from the file when it is None.

    ``date_order`` is "dmy" or "mdy". ``decimal`` is "." or ",". ``timezone`` is the exchange's, for
    timestamps written in another. ``price_basis`` says whether closes that come with splits and
    dividends are "as-traded", "split-adjusted", or "adjusted" for both. ``weekends`` is "keep" or
    "drop". ``actions`` is the path of a file of corporate actions, which may also name the
    ``former`` tickers, although they have left the prices.

    ``columns`` gives the name or number of a field's column, such as ``{"close": "Zamkniecie"}``;
    "-" leaves a field out, and a close of "*" makes each column a stock. ``values`` is "returns",
    "percent" or "gross" for a table of returns. ``daily`` makes daily bars of intraday ones.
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
        choices = {
            "date_order": ("dmy", "mdy"),
            "decimal": (".", ","),
            "price_basis": BASES,
            "weekends": ("keep", "drop"),
            "values": VALUES,
        }
        for name, options in choices.items():
            if getattr(self, name) is not None:
                validate.choice(name, getattr(self, name), options)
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
