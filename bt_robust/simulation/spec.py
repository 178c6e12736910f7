"""A strategy with its parameters, as a value that can be named, stored and sent to a worker."""

import dataclasses
import difflib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bt_robust import trading
from bt_robust.errors import SettingError
from bt_robust.optimize import (
    Bounds,
    CashShare,
    Constraint,
    DaysOfVolume,
    MaxHoldings,
    MinWeight,
    Turnover,
)
from bt_robust.simulation import user_code
from bt_robust.simulation.serialization import fields_of
from bt_robust.trading.inputs import is_own, read_groups, universe_of
from bt_robust.trading.internals import defaults_of

BUILT_IN: dict[str, type] = {
    "moving-window": trading.MovingWindowStrategy,
    "bootstrap": trading.BootstrapStrategy,
    "recommended": trading.RecommendedStrategy,
    "mean-variance": trading.MeanVarianceStrategy,
    "min-variance": trading.MinVarianceStrategy,
    "equal-weight": trading.EqualWeightStrategy,
    "robust": trading.RobustStrategy,
}

LIMITS: dict[str, Callable[[Any], Constraint]] = {
    "max_weight": lambda weight: Bounds(upper=weight),
    "min_weight": MinWeight,
    "max_holdings": MaxHoldings,
    "turnover": Turnover,
    "cash_share": CashShare,
    "days_of_volume": DaysOfVolume,
}
"""Flat names for constraints, so that they can be swept like any number."""

GROUPS = ("groups", "group_limit")
"""The arguments of :func:`read_groups`, which are flat names too."""

SCREEN = tuple(fields_of(trading.Screen()))


@dataclass(frozen=True)
class StrategySpec:
    """A strategy class, a built-in name or "FILE:Class", with ``params``, under a ``name``.

    Besides the class's own parameters, ``params`` may hold the keys of ``LIMITS``, ``GROUPS``, the
    fields of :class:`Screen`, and paths into a parameter, such as "optimizer.uncertainty.window".
    """

    strategy: str | type = "moving-window"
    params: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    source: bytes | None = field(default=None, repr=False)
    """The content of FILE. It is read when the spec is first completed by :meth:`of`."""

    def __post_init__(self) -> None:
        given = self.strategy
        object.__setattr__(self, "params", dict(self.params))
        if user_code.is_strategy(given):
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

        The files of a universe and of groups are read now.
        """
        if isinstance(strategy, tuple) and len(strategy) == 2 and isinstance(strategy[1], Mapping):
            return cls.of(strategy[0], {**strategy[1], **(params or {})})
        spec = strategy if isinstance(strategy, StrategySpec) else cls(strategy)
        source = spec.source
        if source is None and spec.file is not None:
            source = user_code.read_source(spec.file)
        spec = replace(spec, params={**spec.params, **(params or {})}, source=source)
        tables: dict[str, Any] = {}
        if "universe" in spec.params and spec.follows_universe:
            tables["universe"] = universe_of(spec.params["universe"])
        if spec.params.get("groups") is not None and "groups" not in spec.parameters:
            tables["groups"] = read_groups(spec.params["groups"])
        spec = replace(spec, params={**spec.params, **tables})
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
        source = user_code.read_source(self.file) if self.source is None else self.source
        return user_code.class_in(str(self.file), source, self.strategy.rpartition(":")[2])

    @property
    def rebalances(self) -> bool:
        """Whether the class is a :class:`RebalanceStrategy`."""
        return issubclass(self.kind, trading.RebalanceStrategy)

    @property
    def follows_universe(self) -> bool:
        """Whether a parameter ``universe`` is the built-in one."""
        return self.rebalances and not is_own(self.kind, "universe")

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
        """Whether ``params`` may hold this key."""
        own = defaults_of(self.kind)
        part = "constraints" if name in (*LIMITS, *GROUPS) else "screen" if name in SCREEN else name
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
            if name == "group_limit":
                if value is not None and self.params.get("groups") is None:
                    raise SettingError("group_limit needs groups: a file of ticker and sector")
            elif name not in (*LIMITS, *GROUPS):
                head, *path = (f"screen.{name}" if name in SCREEN else name).split(".")
                given[head] = _with(given.get(head, own[head]), path, value, name)
            elif value is not None:
                before = given.get("constraints", own["constraints"])
                before = [before] if isinstance(before, Constraint) else before
                limit = self.params.get("group_limit")
                added = read_groups(value, limit) if name == "groups" else LIMITS[name](value)
                given["constraints"] = (*before, added)
        return given


def _with(whole: Any, path: list[str], value: Any, name: str) -> Any:
    """A copy of nested frozen values, with ``value`` at the end of ``path``."""
    if not path:
        return value
    if not dataclasses.is_dataclass(whole) or path[0] not in fields_of(whole):
        raise SettingError(f"{name} cannot be set: {type(whole).__name__} has no {path[0]}")
    inner = _with(getattr(whole, path[0]), path[1:], value, name)
    return replace(whole, **{path[0]: inner})  # type: ignore[type-var]
