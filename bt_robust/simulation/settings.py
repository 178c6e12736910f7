"""Everything about a run except its strategy and its prices."""

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bt_robust import validate
from bt_robust.allocation import Costs, LotSize, lot_of
from bt_robust.errors import SettingError
from bt_robust.inputs.exchange_rates import ExchangeRates
from bt_robust.ledger import Delisting
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.holdings import read_holdings
from bt_robust.ledger.margin import Margin
from bt_robust.market.currencies import account_currency, stated_units
from bt_robust.options import DEFAULTS, RESERVED, SETTINGS, check_choice
from bt_robust.rebalancing.shorthands import with_field
from bt_robust.serialization import fields_of
from bt_robust.simulation.result.benchmark import Benchmark
from bt_robust.simulation.spec import StrategySpec

PRESETS: dict[str, dict[str, Any]] = {
    "idx": {"cash": 1e9, "lot_size": 100, "commission": 0.0015, "sales_tax": 0.001},
    "us": {"lot_size": 1},
}


@dataclass(frozen=True)
class Settings:
    """Everything about a run except its strategy and its prices.

    Money is in the account's ``currency``, or else in that of the prices.

    Args:
        cash: The money at the start, besides any ``holdings``. The default is 1,000,000, or 0 with
            holdings.
        lot_size: The shares in a lot, such as 100 or 0.001, or a mapping by ticker with "*" for
            all others. The default is 1.
        costs: The :class:`Costs`. By default, trading is free.
        start: Nothing is decided before this date, and earlier rows serve as lookback. By default
            a backtest starts once the lookback is full.
        end: The last date of the run, by default that of the last price.
        allocation: The method of :func:`allocate`: "greedy" (the default), "nearest" or "exact".
        cost_basis: The basis of :class:`CapitalGain`: "average" (the default) or "fifo".
        delisting: The :class:`Delisting` rule. By default, a holding that has had no row for 60
            bars is paid out at its last close.
        engine: The driver, which changes no result. "auto", the default, uses arrays wherever the
            strategy allows them. "backtrader" uses Cerebro, and "arrays" refuses a strategy that
            needs it.
        adjusted: If True, a strategy's feeds, positions and orders are adjusted for the splits
            since ``start``, while the ledger still trades real shares. The default is False.
        cash_rate: What cash earns: a fraction a year, or a Series or a file of them by date. The
            default is 0.
        deposit: The money added at each turn of the month, or withdrawn if negative. The default
            is 0.
        benchmark: A ticker of the prices, which is then not traded, or one series in a file or in
            pandas. By default there is none.
        holdings: What is held on the first day, by default nothing: shares by ticker, pairs of
            shares and cost price, or a file or a DataFrame of them.
        currency: The account's currency, such as "EUR". Prices in another are converted to it. By
            default nothing is converted.
        currencies: What the prices are quoted in, such as "USD", or a mapping by ticker with "*"
            for all others. "GBp" means pence. By default it is what the source of the prices says,
            or else ``currency``.
        exchange_rates: A file or a DataFrame with columns such as EURUSD, the dollars for a euro,
            or "yahoo". By default there are none.
        shorts: If True, a Backtrader strategy may sell short. The default is False. A rebalancing
            strategy with ``leverage`` or negative fixed weights needs no such permission.
        borrow_fee: The annual fee on a short position's value, or a mapping by ticker with "*" for
            all others. The default is 0.
        loan_spread: What a loan costs a year above ``cash_rate``. The default is 0.
        maintenance_margin: Positions are cut if the account's value falls below this fraction of
            its gross exposure. The default is 0.25.
        no_short: The tickers that cannot be sold short. By default there are none.

    Example:
        >>> from bt_robust import Costs, Settings
        >>> settings = Settings(cash=50_000, lot_size=10, costs=Costs(minimum=5))
        >>> dearer = settings.changed(commission=0.002)
        >>> dearer.cash, dearer.costs.buy, dearer.costs.sell, dearer.costs.minimum
        (50000.0, 0.002, 0.002, 5)
    """

    cash: float = DEFAULTS["cash"]
    lot_size: LotSize = DEFAULTS["lot_size"]
    costs: Costs = field(default_factory=Costs)
    start: dt.date | None = None
    end: dt.date | None = None
    allocation: str = DEFAULTS["allocation"]
    cost_basis: str = DEFAULTS["cost_basis"]
    delisting: Delisting = field(default_factory=Delisting)
    engine: str = DEFAULTS["engine"]
    adjusted: bool = DEFAULTS["adjusted"]
    cash_rate: float | CashRate = DEFAULTS["cash_rate"]
    deposit: float = DEFAULTS["deposit"]
    benchmark: Benchmark | str | None = None
    holdings: Any = None
    currency: str | None = None
    currencies: Any = None
    exchange_rates: Any = None
    shorts: bool = Margin.shorts
    borrow_fee: Any = Margin.borrow_fee
    loan_spread: float = Margin.loan_spread
    maintenance_margin: float = Margin.maintenance_margin
    no_short: Any = None

    def __post_init__(self) -> None:
        # Beyond 2**53, a float no longer counts single shares. Zero is for those with holdings.
        validate.number("cash", self.cash, 0, 1e15)
        if self.holdings is not None:
            object.__setattr__(
                self, "holdings", read_holdings(self.holdings, self.lot_size) or None
            )
        if self.holdings and self.cash is DEFAULTS["cash"]:  # that very object: none was given
            object.__setattr__(self, "cash", 0.0)
        object.__setattr__(self, "cash", float(self.cash))
        if isinstance(self.lot_size, Mapping | pd.Series):
            object.__setattr__(self, "lot_size", dict(self.lot_size))
        for ticker in self.lot_size if isinstance(self.lot_size, Mapping) else "*":
            lot_of(self.lot_size, ticker)
        for name, kind in (("costs", Costs), ("delisting", Delisting)):
            if not isinstance(getattr(self, name), kind):
                raise SettingError(f"{name} must be a {kind.__name__}, not {getattr(self, name)!r}")
        for name in ("start", "end"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, validate.day(name, getattr(self, name)))
        if self.start and self.end and self.end < self.start:
            raise SettingError(f"end ({self.end}) is before start ({self.start})")
        for name in ("allocation", "cost_basis", "engine", "adjusted"):
            check_choice(name, getattr(self, name))
        validate.number("deposit", self.deposit, -1e15, 1e15)
        object.__setattr__(self, "deposit", float(self.deposit))
        object.__setattr__(self, "cash_rate", CashRate.read(self.cash_rate))
        for name, value in vars(Margin.of(self)).items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "currency", account_currency(self.currency))
        object.__setattr__(self, "currencies", stated_units(self.currencies))
        if self.exchange_rates is not None:
            object.__setattr__(self, "exchange_rates", ExchangeRates.read(self.exchange_rates))
        if isinstance(self.benchmark, os.PathLike):
            object.__setattr__(self, "benchmark", os.fspath(self.benchmark))
        elif not isinstance(self.benchmark, Benchmark | str | None):
            object.__setattr__(self, "benchmark", Benchmark.of(self.benchmark))

    def recorded(self) -> dict[str, Any]:
        """The fields that decide a run's result, by name."""
        return {name: value for name, value in fields_of(self).items() if name != "engine"}

    def changed(self, **options: Any) -> "Settings":
        """A copy with other values: fields, shorthands such as ``commission``, or a ``market``."""
        if unknown := sorted(options.keys() - SETTINGS.keys()):
            raise SettingError(f"there is no setting {validate.listing(unknown)}")
        if (preset := options.pop("market", None)) is not None:
            validate.choice("market", preset, PRESETS)
            values = dict(PRESETS[preset])
            if self.holdings or options.get("holdings") is not None:
                values.pop("cash", None)
            return self.changed(**values).changed(**options)
        settings = replace(self, **{k: v for k, v in options.items() if not SETTINGS[k].sets})
        for name, option in SETTINGS.items():  # in the table's order, so buy_commission comes last
            for path in option.targets if option.sets and name in options else ():
                settings = with_field(settings, path, options[name], name)
        return settings


def setting_names(specs: Iterable[StrategySpec]) -> frozenset[str]:
    """The options that are settings, and no parameter of these strategies."""
    newer = SETTINGS.keys() - RESERVED
    return frozenset(SETTINGS) - {name for spec in specs for name in newer & {*spec.parameters}}


def split_options(
    settings: Settings | None, options: Mapping[str, Any], specs: Iterable[StrategySpec]
) -> tuple[Settings, dict[str, Any]]:
    """``settings`` changed by the options that are settings, and the rest, for the ``specs``."""
    if not isinstance(settings, Settings | None):
        raise SettingError(f"settings must be a Settings, not {settings!r}")
    names = setting_names(specs)
    own = {name: value for name, value in options.items() if name in names}
    rest = {name: value for name, value in options.items() if name not in own}
    return (settings or Settings()).changed(**own), rest


def apply_options(
    strategy: Any, settings: Settings | None, options: Mapping[str, Any]
) -> tuple[StrategySpec, Settings]:
    """A strategy (see :meth:`StrategySpec.of`) and its settings, each with its own options."""
    # Its parameters are checked together, since an option may be what makes another one valid.
    spec = StrategySpec.of(strategy, {k: v for k, v in options.items() if k not in SETTINGS})
    settings, params = split_options(settings, options, [spec])
    return StrategySpec.of(spec, params), settings
