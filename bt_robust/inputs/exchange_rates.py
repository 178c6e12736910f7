"""Exchange rates from a file, a table or Yahoo, and the rate between any two currencies.

EURUSD, EUR/USD, EURUSD=X and "USD per EUR" all name the price of one euro in dollars. A long table
with a column of pairs works too, and so does a price file that is named after its pair. A column
named only USD is refused, because it could be either way round. A missing pair comes from the
shortest chain of other pairs. Yahoo is asked for each currency's rate against the dollar.
"""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bt_robust.errors import DataError, SettingError
from bt_robust.inputs.files import dated_table, with_options
from bt_robust.inputs.table import InputTable
from bt_robust.market import Market, ReadOptions, fetch
from bt_robust.market.conversion import converted, labelled
from bt_robust.market.currencies import CODES, account_currency, stated_units
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.date_columns import date_column
from bt_robust.market.reading.columns.names import find_fields, key_of, text_of
from bt_robust.market.reading.table import Table
from bt_robust.sources import file_of
from bt_robust.validate import listing

YAHOO = "yahoo"
_PAIR = re.compile(r"([a-z]{3})[ /._-]?([a-z]{3})(?:=x|[ _](?:curncy|close|rate))?", re.I)
_PER = re.compile(r"([a-z]{3})[ _]per[ _]([a-z]{3})", re.I)
_NAMING = "name each column by its pair, such as EURUSD for the dollars that a euro costs"


@dataclass(frozen=True, repr=False)
class ExchangeRates(InputTable):
    """``pairs`` has the ISO dates and the rates of each pair, such as EURUSD: dollars for a euro.

    ``source`` is their file, or "yahoo", from which each pair is fetched when it is needed.
    """

    pairs: Mapping[str, list[list[Any]]] = field(default_factory=dict, hash=False)
    source: str = ""

    def __repr__(self) -> str:
        return self.source or f"a table of {listing(self.pairs)}"

    @classmethod
    def read(cls, given: Any, reading: ReadOptions | None = None) -> "ExchangeRates":
        if isinstance(given, ExchangeRates):
            return given
        if isinstance(given, str) and given.lower().rstrip(":") == YAHOO:
            return cls(source=YAHOO)
        if isinstance(given, Mapping):
            if not all(isinstance(each, pd.Series) for each in given.values()):
                raise SettingError(
                    "exchange_rates must have a Series of rates by date for each pair"
                )
            given = pd.DataFrame(given)
        found = with_options(lambda options: _read(given, options), reading)
        pairs = {
            pair: [rates.index.strftime("%Y-%m-%d").tolist(), rates.tolist()]
            for pair, rates in found.items()
        }
        return cls(pairs, file_of(given))

    def read_again(self, reading: ReadOptions, last: dt.date | None) -> Self:
        return self.read(self.source, reading) if self.source else self  # type: ignore[return-value]

    def _stored_fields(self) -> Any:
        """Rates that have a source are read again at each run, and need no place in the setup."""
        return {"pairs": {} if self.source else dict(self.pairs), "source": self.source}

    def quotes(self, base: str, quote: str) -> pd.DataFrame:
        """By date, the ``rate``: what one ``base`` costs in ``quote``, and when it was ``quoted``.

        Without that pair or its inverse, it is the product of the shortest chain of other pairs.
        Each link has its last rate so far, and the oldest link dates the product.
        """
        if self.source == YAHOO:
            legs = [_fetched(each, base == each) for each in (base, quote) if each != "USD"]
        elif not self.pairs:  # as they come out of a paper account
            return self.read(self.source).quotes(base, quote)
        else:
            legs = [self._leg(*link) for link in self._chain(base, quote)]
        rates = pd.concat(legs, axis=1, sort=True, ignore_index=True)
        quoted = pd.concat([leg.index.to_series() for leg in legs], axis=1, sort=True).ffill()
        table = {"rate": rates.ffill().prod(axis=1, skipna=False), "quoted": quoted.min(axis=1)}
        return pd.DataFrame(table).dropna()

    def _leg(self, base: str, quote: str) -> pd.Series:
        direct = base + quote in self.pairs
        days, rates = self.pairs[base + quote if direct else quote + base]
        series = pd.Series(rates, pd.DatetimeIndex(days).as_unit("ns"))
        return series if direct else 1 / series

    def _chain(self, base: str, quote: str) -> list[tuple[str, str]]:
        links = sorted(link for p in self.pairs for link in ((p[:3], p[3:]), (p[3:], p[:3])))
        chains: dict[str, list[tuple[str, str]]] = {base: []}
        for reached in (queue := [base]):
            for one, other in links:
                if one == reached and other not in chains:
                    chains[other] = [*chains[one], (one, other)]
                    queue.append(other)
        if quote not in chains:
            raise DataError(
                f"the exchange rates have {listing(self.pairs)}, which give no rate between {base} "
                f"and {quote}; add a column {quote}{base}"
            )
        return chains[quote]


def in_currency(market: Market, currency: Any, rates: Any, currencies: Any) -> Market:
    """The work of :meth:`Market.in_currency`."""
    quotes = None if rates is None else ExchangeRates.read(rates).quotes
    home = account_currency(currency or "")
    assert home is not None
    return converted(labelled(market, stated_units(currencies)).listed, home, quotes)


def _fetched(currency: str, in_dollars: bool) -> pd.Series:
    """Yahoo's rate against the dollar. Its cross rates are shorter, and rounder."""
    if currency in ("EUR", "GBP", "AUD", "NZD"):  # these are quoted in dollars
        close = fetch([f"{currency}USD=X"]).close.iloc[:, 0].dropna()
        return close if in_dollars else 1 / close
    close = fetch([f"{currency}=X"]).close.iloc[:, 0].dropna()
    return 1 / close if in_dollars else close


def _pair_of(name: str) -> str | None:
    """The pair in a name such as EURUSD, EUR/USD, EURUSD=X, JPY=X or "USD per EUR"."""
    if per := _PER.fullmatch(name):
        return (per[2] + per[1]).upper()
    found = _PAIR.fullmatch(re.sub(r"^(?=[a-z]{3}=x$)", "USD", name, flags=re.I))
    halves = [half.upper() for half in found.groups()] if found else []
    return "".join(halves) if CODES.intersection(halves) else None


def _read(source: Any, options: ReadOptions) -> dict[str, pd.Series]:
    table = dated_table(source, "the exchange rates", options)
    table = replace(table, body=table.body.mask(table.body.isin([".", "ND"])))  # FRED's, the Fed's
    cells = Cells(table, date_column(table), [])
    dates, found = pd.DatetimeIndex(cells.dates(options, [cells], [])), {}
    for pair, at, rows in _columns(table, cells):
        rates = pd.Series(cells.numbers(at, options, [cells]), dates)[rows].dropna().sort_index()
        if len(wild := rates[(rates <= 0) | np.isinf(rates)]):
            fault = f"{pair} is {wild.iloc[0]:g} on {wild.index[0].date()}"
            raise table.error(None, f"{fault}; leave a missing rate blank")
        if len(twice := rates.index[rates.groupby(level=0).transform("nunique") > 1]):
            raise table.error(None, f"it has two {pair} rates for {twice[0].date()}; keep one")
        if pair in found:
            raise table.error(None, f"it has {pair} twice; keep one")
        if len(rates):
            found[pair] = rates[~rates.index.duplicated()]
    if not found:
        raise table.error(None, f"it has no rates of a pair of currencies; {_NAMING}")
    return found


def _columns(table: Table, cells: Cells) -> list[tuple[str, int, np.ndarray]]:
    """Each pair with its column and its rows: in a wide table, a long one, or a pair's own file."""
    every, names = np.ones(len(cells.rows), dtype=bool), dict(enumerate(table.header))
    del names[cells.date_column]
    fields = find_fields(names)
    keys = {key_of(name): at for at, name in names.items()}
    value = next(iter(fields.get("close", [])), keys.get("rate", keys.get("value")))
    if value is None:
        return [(pair, at, every) for at, name in names.items() if (pair := _pair_of(name))]
    if (named := next(iter(fields.get("ticker", [])), keys.get("pair"))) is None:
        return [(pair, value, every)] if (pair := _pair_of(table.ticker)) else []
    labels = cells.body[named].map(text_of).to_numpy()
    return [(pair, value, labels == n) for n in dict.fromkeys(labels) if (pair := _pair_of(n))]
