"""A strategy with its parameters, as a value that can be named, stored and sent to a worker."""

import dataclasses
import difflib
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bt_robust import trading
from bt_robust.display import Brief
from bt_robust.errors import SettingError
from bt_robust.market import ReadOptions
from bt_robust.optimize import (
    ActiveWeights,
    Bounds,
    CashShare,
    Constraint,
    DaysOfVolume,
    MaxHoldings,
    MaxVolatility,
    MinWeight,
    TrackingError,
    Turnover,
)
from bt_robust.serialization import fields_of
from bt_robust.simulation import strategy_files
from bt_robust.trading.inputs import is_own, read_forecasts, read_groups, universe_of, weights_of
from bt_robust.trading.internals import defaults_of

BUILT_IN: dict[str, type] = {
    "moving-window": trading.MovingWindowStrategy,
    "bootstrap": trading.BootstrapStrategy,
    "recommended": trading.RecommendedStrategy,
    "mean-variance": trading.MeanVarianceStrategy,
    "min-variance": trading.MinVarianceStrategy,
    "equal-weight": trading.EqualWeightStrategy,
    "risk-parity": trading.RiskParityStrategy,
    "buy-and-hold": trading.BuyAndHoldStrategy,
    "robust": trading.RobustStrategy,
}

LIMITS: dict[str, Callable[[Any], Constraint]] = {
    "max_weight": lambda weight: Bounds(upper=weight),
    "min_weight": MinWeight,
    "max_holdings": MaxHoldings,
    "turnover": Turnover,
    "cash_share": CashShare,
    "days_of_volume": DaysOfVolume,
    "max_volatility": MaxVolatility,
}
"""Flat names for constraints, so that they can be swept like any number."""

TABLES: dict[str, Callable[..., Any]] = {
    "universe": universe_of,
    "forecasts": read_forecasts,
    "groups": lambda given, reading=None: read_groups(given, None, reading),
    "benchmark_weights": weights_of,
}
"""The readers of what may be given as a file."""

ON_TABLES: dict[str, tuple[str, Callable[[Any, Any], Constraint]]] = {
    "group_limit": ("groups", read_groups),
    "tracking_error": ("benchmark_weights", TrackingError),
    "active_weight": ("benchmark_weights", ActiveWeights),
}
"""Flat names for the constraints that take one of those tables and a limit."""

PATHS = {name: f"screen.{name}" for name in fields_of(trading.Screen())}
PATHS |= {"forecast_life": "forecasts.life", "missing_forecasts": "forecasts.missing"}

_CONSTRAINTS = (*LIMITS, *ON_TABLES, "groups", "benchmark_weights")


@dataclass(frozen=True, repr=False)
class StrategySpec(Brief):
    """A strategy class, a built-in name or "FILE:Class", with ``params``, under a ``name``.

    Besides the class's own parameters, ``params`` may hold the keys of ``LIMITS``, ``TABLES``,
    ``ON_TABLES`` and ``PATHS``, and paths into a parameter, such as "optimizer.uncertainty.window".
    """

    strategy: str | type = "moving-window"
    params: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    source: bytes | None = field(default=None, repr=False)
    """The content of FILE. It is read when the spec is first completed by :meth:`of`."""

    def __post_init__(self) -> None:
        given = self.strategy
        object.__setattr__(self, "params", dict(self.params))
        if strategy_files.is_strategy(given):
            given = next((key for key, kind in BUILT_IN.items() if kind is given), given)
        elif isinstance(given, str) and ":" in given:
            path, _, name = given.rpartition(":")
            given = f"{Path(path).expanduser().resolve() if self.source is None else path}:{name}"
        elif not isinstance(given, str) or given not in BUILT_IN:
            raise SettingError(
                f"the strategy must be one of {', '.join(BUILT_IN)}, a Backtrader strategy class "
                f"or FILE:Class, not {given!r}"
            )
        object.__setattr__(self, "strategy", given)
        if not self.name:
            label = given.rpartition(":")[2] if isinstance(given, str) else given.__name__
            object.__setattr__(self, "name", label)

    @classmethod
    def of(cls, strategy: Any, params: Mapping[str, Any] | None = None) -> "StrategySpec":
        """A checked spec from a spec, a name, a class, or a pair of one and its parameters.

        The files that parameters name are read now.
        """
        if isinstance(strategy, tuple) and len(strategy) == 2 and isinstance(strategy[1], Mapping):
            return cls.of(strategy[0], {**strategy[1], **(params or {})})
        spec = strategy if isinstance(strategy, StrategySpec) else cls(strategy)
        source = spec.source
        if source is None and spec.file is not None:
            source = strategy_files.read_source(spec.file)
        spec = replace(spec, params={**spec.params, **(params or {})}, source=source)
        spec = replace(spec, params=with_tables_read(spec.params, [spec]))
        spec.arguments()
        return spec

    @property
    def file(self) -> Path | None:
        """The FILE of a "FILE:Class"."""
        named = isinstance(self.strategy, str) and self.strategy not in BUILT_IN
        return Path(str(self.strategy).rpartition(":")[0]) if named else None

    @property
    def kind(self) -> type:
        """The class. For a file, this runs the file's code."""
        if not isinstance(self.strategy, str):
            return self.strategy
        if self.file is None:
            return BUILT_IN[self.strategy]
        source = strategy_files.read_source(self.file) if self.source is None else self.source
        return strategy_files.class_in(str(self.file), source, self.strategy.rpartition(":")[2])

    @property
    def rebalances(self) -> bool:
        """Whether the class is a :class:`RebalanceStrategy`."""
        return issubclass(self.kind, trading.RebalanceStrategy)

    @property
    def follows_universe(self) -> bool:
        """Whether a parameter ``universe`` is the built-in one."""
        return self.reads("universe")

    def reads(self, table: str) -> bool:
        """Whether this key of ``TABLES`` has its built-in meaning, and not a class's own."""
        if table in _CONSTRAINTS:
            return table not in self.parameters
        ours = (kind for kind in self.kind.__mro__ if kind.__module__.startswith("bt_robust."))
        declared = any(table in defaults_of(kind) for kind in ours if hasattr(kind, "params"))
        return declared and not is_own(self.kind, table)

    @property
    def stateless(self) -> bool:
        """Whether the class decides from its parameters and the snapshot alone.

        The built-in classes do, and so do those that say so. A subclass that adds methods must say
        so again, and one that only changes parameters need not.
        """
        for kind in self.kind.__mro__:
            own = vars(kind)
            if kind.__module__.startswith("bt_robust.") or "stateless" in own:
                return self.rebalances and bool(own.get("stateless", True))
            if any(inspect.isfunction(value) for value in own.values()):
                break
        return False

    @property
    def lookback(self) -> Any:
        """The bars or the duration that must pass before the first decision."""
        return self.value("lookback") if self.rebalances else 0

    @property
    def parameters(self) -> list[str]:
        """The names of the class's own parameters."""
        return list(defaults_of(self.kind))

    def value(self, name: str) -> Any:
        """A parameter's value in this spec, or its default."""
        return (defaults_of(self.kind) | self.arguments())[name]

    def accepts(self, name: str) -> bool:
        """Whether ``params`` may choose a value under this key."""
        own = defaults_of(self.kind).keys() - getattr(self.kind, "_fixed_params", ())
        part = "constraints" if name in _CONSTRAINTS else PATHS.get(name, name)
        return name in own or part.partition(".")[0] in own

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments for ``cerebro.addstrategy``."""
        own = defaults_of(self.kind)
        given = {name: value for name, value in self.params.items() if name in own}
        for name, value in self.params.items():
            if name in own:
                continue
            if not self.accepts(name):
                near = difflib.get_close_matches(name, [*own, *LIMITS], 1)
                hint = f"did you mean {near[0]}?" if near and near[0] != name else ""
                hint = hint or f"it has {', '.join(own) or 'none'}"
                raise SettingError(f"{self.name} has no parameter {name!r}; {hint}")
            if name not in _CONSTRAINTS:
                head, *path = PATHS.get(name, name).split(".")
                whole = given.get(head, own[head])
                if head == "forecasts" and self.reads(head):
                    if whole is None:
                        raise SettingError(f"{name} needs forecasts")
                    whole = read_forecasts(whole)
                given[head] = _with(whole, path, value, name)
            elif value is not None and (added := self._constraint(name, value)) is not None:
                before = given.get("constraints", own["constraints"])
                before = [before] if isinstance(before, Constraint) else before
                given["constraints"] = (*before, added)
        return given

    def _constraint(self, name: str, value: Any) -> Constraint | None:
        """What a flat name adds. A table adds nothing where a limit on it does."""
        if name in LIMITS:
            return LIMITS[name](value)
        if name in ON_TABLES:
            table, kind = ON_TABLES[name]
            if self.params.get(table) is None:
                columns = "sector" if table == "groups" else 'weight, or "equal"'
                raise SettingError(f"{name} needs {table}: a file of ticker and {columns}")
            return kind(TABLES[table](self.params[table]), value)
        limits = [limit for limit, (table, _) in ON_TABLES.items() if table == name]
        if any(self.params.get(limit) is not None for limit in limits):
            return None
        if name != "groups":
            raise SettingError(f"{name} needs a limit: {' or '.join(limits)}")
        return read_groups(value)


def with_tables_read(
    params: Mapping[str, Any], specs: Sequence[StrategySpec], reading: ReadOptions | None = None
) -> dict[str, Any]:
    """The parameters, with the tables that these strategies would read in place of their files."""
    named = [name for name in TABLES if params.get(name) is not None]
    wanted = [name for name in named if any(spec.reads(name) for spec in specs)]
    return {**params, **{name: TABLES[name](params[name], reading) for name in wanted}}


def _with(whole: Any, path: list[str], value: Any, name: str) -> Any:
    """A copy of nested frozen values, with ``value`` at the end of ``path``."""
    if not path:
        return value
    if not dataclasses.is_dataclass(whole) or path[0] not in fields_of(whole):
        raise SettingError(f"{name} cannot be set: {type(whole).__name__} has no {path[0]}")
    inner = _with(getattr(whole, path[0]), path[1:], value, name)
    return replace(whole, **{path[0]: inner})  # type: ignore[type-var]
