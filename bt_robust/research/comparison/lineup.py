"""The strategies of a comparison, with the market, dates and costs that they share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market, ReadOptions, load_market
from bt_robust.market.load import Source
from bt_robust.options import OPTIONS
from bt_robust.simulation.backtests import common_period
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.settings import Settings, split_options
from bt_robust.simulation.spec import StrategySpec

NEVER_NEUTRAL = ("equal-weight", "risk-parity", "min-variance")
"""These would hold nothing at a net exposure of 0."""


@dataclass(frozen=True)
class Lineup:
    """Strategies with all their parameters, on a market and a period that are settled."""

    market: Market
    specs: list[StrategySpec]
    settings: Settings
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        prices: Source,
        specs: Sequence[StrategySpec],
        settings: Settings | None,
        options: Mapping[str, Any],
    ) -> "Lineup":
        """A parameter in ``options`` goes to each strategy that has it and does not set it."""
        settings, params = split_options(settings, options, specs)
        if unused := [name for name in params if not any(spec.accepts(name) for spec in specs)]:
            reading = {"tickers", *(each.name for each in fields(ReadOptions))} & {*unused}
            hint = (
                "; read the prices with load_market, and choose with its select" if reading else ""
            )
            raise SettingError(
                f"none of the strategies has a parameter {validate.listing(unused)}{hint}"
            )
        notes = _passed_by(specs, params)
        if long := [spec.name for spec in specs if _stays_long(spec, params)]:
            notes += (f"leverage and net do not apply to {validate.listing(long)}",)
        specs = [
            StrategySpec.of(spec, taken_by(spec, params) | dict(spec.params)) for spec in specs
        ]
        market = load_market(prices, run_from=settings.start or settings.end)
        return cls.settled(market, specs, settings, notes)

    @classmethod
    def settled(
        cls, market: Market, specs: list[StrategySpec], settings: Settings, notes: tuple[str, ...]
    ) -> "Lineup":
        market, settings, late = common_period(market, specs, settings)
        return cls(market, specs, settings, notes + late)

    def results(
        self, ledgers: Sequence[Ledger], notes: tuple[str, ...] = ()
    ) -> dict[str, BacktestResult]:
        """The results by name, from a ledger for each strategy."""
        return {
            spec.name: BacktestResult(spec, self.settings, self.market, ledger, self.notes + notes)
            for spec, ledger in zip(self.specs, ledgers, strict=True)
        }


def taken_by(spec: StrategySpec, params: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a comparison's shared parameters that go to this strategy."""
    left_out = ("leverage", "net") if _stays_long(spec, params) else ()
    return {k: v for k, v in params.items() if spec.accepts(k) and k not in left_out}


def _stays_long(spec: StrategySpec, params: Mapping[str, Any]) -> bool:
    """Whether it cannot run under the shared ``leverage`` and ``net``, and so runs without."""
    name, net = spec.strategy if spec.is_built_in else "", params.get("net")
    if name == "buy-and-hold":
        return params.get("leverage") is not None
    return name in NEVER_NEUTRAL and isinstance(net, Real) and net <= 0


def _passed_by(specs: Sequence[StrategySpec], params: Mapping[str, Any]) -> tuple[str, ...]:
    """A note for each limit that some strategy does not take. Equal weight never takes any."""
    notes = []
    for name, value in params.items():
        if value is None or not (name == "constraints" or (name in OPTIONS and OPTIONS[name].adds)):
            continue
        if free := [s.name for s in specs if not s.accepts(name) and s.strategy != "equal-weight"]:
            notes.append(f"{name} does not apply to {validate.listing(free)}")
    return tuple(notes)


def label(params: Mapping[str, Any]) -> str:
    """Parameters in a few words."""
    return ", ".join(f"{name}={value}" for name, value in params.items())


def named(strategies: Any) -> list[StrategySpec]:
    """Specs with distinct names: a strategy with parameters of its own is named by them too."""
    if isinstance(strategies, Mapping):
        return [replace(StrategySpec.of(s), name=str(name)) for name, s in strategies.items()]
    if isinstance(strategies, str) or not isinstance(strategies, Iterable):
        strategies = [strategies]
    specs: dict[str, StrategySpec] = {}
    for spec in map(StrategySpec.of, strategies):
        if spec.params and spec.name == StrategySpec(spec.strategy).name:
            spec = replace(spec, name=f"{spec.name} ({label(spec.params)})")
        if specs.setdefault(spec.name, spec) != spec:
            raise SettingError(f"two strategies are named {spec.name}; name them in a mapping")
    return list(specs.values())
