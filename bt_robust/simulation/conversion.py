"""Bringing a run's prices and its benchmark into the account's currency."""

from dataclasses import replace

from bt_robust.errors import SettingError
from bt_robust.market import Market
from bt_robust.market.conversion import converted, labelled
from bt_robust.simulation.result.benchmark import Benchmark, set_apart
from bt_robust.simulation.settings import Settings


def in_account_currency(market: Market, settings: Settings) -> tuple[Market, Settings]:
    """The prices to trade, converted, and the settings with the benchmark's converted levels.

    Doing it again changes nothing.
    """
    currency, rates, benchmark = settings.currency, settings.exchange_rates, settings.benchmark
    if currency is None and rates is not None:
        raise SettingError("exchange_rates needs the account's currency, such as --currency EUR")
    if currency is not None or settings.currencies:
        name = benchmark.name if isinstance(benchmark, Benchmark) else benchmark
        market = labelled(market, settings.currencies, (name,) if name else ())
    if currency is not None:
        market = converted(market, currency, rates and rates.quotes)
    market, benchmark = set_apart(market, benchmark)
    return market, replace(settings, benchmark=benchmark)
