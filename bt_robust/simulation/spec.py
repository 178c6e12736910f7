"""A strategy with its parameters, as a value that can be named, stored and sent to a worker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from bt_robust import validate
from bt_robust.display import Brief
from bt_robust.errors import DataError, SettingError
from bt_robust.inputs.table import read_tables
from bt_robust.market import Market, ReadOptions
from bt_robust.optimize.objectives import MinTrackingError, objective_of
from bt_robust.options import PARAMETERS
from bt_robust.rebalancing import Plan
from bt_robust.rebalancing.plan import name_of
from bt_robust.rebalancing.policies import BUILT_IN
from bt_robust.rebalancing.policies.outside import as_policy
from bt_robust.rebalancing.policy import is_policy
from bt_robust.rebalancing.shorthands import NOT_GIVEN, differs, expanded, is_settable
from bt_robust.simulation import strategy_files

_NAMES = {kind: name for name, kind in BUILT_IN.items()}
_built_in_plan = cache(Plan.of)


@dataclass(frozen=True, repr=False)
class StrategySpec(Brief):
    """A built-in name, a policy, a plan, a Backtrader class or "FILE:Name", with ``params``.

    A function of the snapshot is a strategy too, and so is an object with ``fit(returns)`` and
    ``weights_``.

    Besides the strategy's own parameters, ``params`` may hold shorthands such as "turnover", and
    paths into a parameter such as "optimizer.uncertainty.window".
    """

    strategy: Any = "moving-window"
    params: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    source: bytes | None = field(default=None, repr=False)
    """The content of FILE. It is read when the spec is first completed by :meth:`of`."""

    def __post_init__(self) -> None:
        given, params = as_policy(self.strategy), dict(self.params)
        if strategy_files.is_class(given):
            built_in = given.__module__.startswith("bt_robust.")
            given = _NAMES.get(given._policy_class, given) if built_in else given
        elif isinstance(given, Plan) or is_policy(given):
            plan = Plan.of(given)
            given = _NAMES.get(type(plan.policy), plan.policy)
            usual = Plan.of(given).params
            params = {k: v for k, v in plan.params.items() if differs(v, usual[k])} | params
        elif isinstance(given, str) and ":" in given:
            path, _, name = given.rpartition(":")
            given = f"{Path(path).expanduser().resolve() if self.source is None else path}:{name}"
        elif not isinstance(given, str) or given not in BUILT_IN:
            raise SettingError(
                f"the strategy must be one of {', '.join(BUILT_IN)}, a Backtrader strategy class, "
                f"a policy, an object with fit(returns), a function or FILE:Class, not {given!r}"
                f"{validate.nearest(given, BUILT_IN)}"
            )
        vars(self).update(strategy=given, params=params)
        vars(self).update(name=self.name or self.label)

    @classmethod
    def of(cls, strategy: Any, params: Mapping[str, Any] | None = None) -> "StrategySpec":
        """A checked spec from any strategy, or from a pair of one and its parameters.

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
    def label(self) -> str:
        """The strategy's name without its parameters."""
        if isinstance(given := self.strategy, str):
            return given.rpartition(":")[2]
        return given.__name__ if isinstance(given, type) else name_of(given)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.strategy, str) and self.strategy in BUILT_IN

    @property
    def file(self) -> Path | None:
        """The FILE of a "FILE:Name"."""
        named = isinstance(self.strategy, str) and not self.is_built_in
        return Path(self.strategy.rpartition(":")[0]) if named else None

    @property
    def definition(self) -> Any:
        """The :class:`Plan` or the Backtrader class, before ``params``. It runs a file's code."""
        if self.is_built_in:
            return _built_in_plan(self.strategy)
        given = self.strategy
        if self.file is not None:
            source = strategy_files.read_source(self.file) if self.source is None else self.source
            given = strategy_files.strategy_in(str(self.file), source, self.label)
        return given if isinstance(given, type) else Plan.of(given)

    @property
    def is_plan(self) -> bool:
        """Whether the strategy is a plain value, and no Backtrader class."""
        return isinstance(self.definition, Plan)

    @property
    def kind(self) -> type:
        """The Backtrader class that runs the strategy in Cerebro."""
        from bt_robust.trading.strategies import class_for

        given = self.definition
        return class_for(given.policy) if isinstance(given, Plan) else given

    @property
    def rebalances(self) -> bool:
        """Whether the strategy gives weights, as a plan or a :class:`RebalanceStrategy` does."""
        return self.is_plan or hasattr(self.definition, "_built_in_policy")

    @property
    def follows_universe(self) -> bool:
        """Whether a parameter ``universe`` is the built-in one."""
        return self.reads("universe")

    def reads(self, table: str) -> bool:
        """Whether the strategy takes this option in its built-in meaning, and not as its own."""
        given = self.definition
        if isinstance(given, Plan):
            own = given.params.keys() - Plan.__annotations__
            is_own = type(given.policy) not in _NAMES and table in own
        else:
            is_own = table in _subclasses().own_params(given)
        return not is_own and is_settable(table, self._defaults())

    @property
    def stateless(self) -> bool:
        """Whether the strategy decides from its parameters and the snapshot alone."""
        return self.is_plan or bool(_subclasses().is_stateless(self.definition))

    @property
    def lookback(self) -> Any:
        """The bars or the duration that must pass before the first decision."""
        return self.value("lookback") if self.rebalances else 0

    @property
    def parameters(self) -> list[str]:
        """The names of the strategy's parameters, without shorthands."""
        return list(self._defaults())

    def value(self, name: str) -> Any:
        """A parameter's value in this spec, or its default."""
        return (self._defaults() | self.arguments())[name]

    def accepts(self, name: str) -> bool:
        """Whether ``params`` may choose a value under this key."""
        given = self.definition
        policy = given.policy if isinstance(given, Plan) else getattr(given, "_policy_class", None)
        return is_settable(name, self._defaults().keys() - getattr(policy, "fixed_params", ()))

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments for ``cerebro.addstrategy``, with the shorthands applied."""
        preset = {} if self.is_plan else _subclasses().shorthand_defaults(self.definition)
        found = expanded({**preset, **self.params}, self._defaults(), self.name)
        return found | dict.fromkeys(preset, NOT_GIVEN)

    def beside(self, benchmark: Any, tickers: list[str]) -> "StrategySpec":
        """For a run on ``tickers``: a member of the universe that is the benchmark has prices."""
        name = getattr(benchmark, "name", benchmark)
        if name is None or not self.follows_universe or self.value("universe") is None:
            return self
        universe = read_tables({"universe": self.value("universe")})["universe"]
        universe = universe.restricted(tickers, [*tickers, name])
        return (
            replace(self, params={**self.params, "universe": universe}) if universe.spells else self
        )

    @property
    def is_tracker(self) -> bool:
        """Whether it minimises the tracking error, and takes its benchmark from the settings."""
        aim = self.value("objective") if self.reads("objective") else None
        if aim is None and self.reads("objective") and self.reads("optimizer"):
            aim = getattr(self.value("optimizer"), "objective", None)
        aim = objective_of(aim, None)
        return isinstance(aim, MinTrackingError) and aim.benchmark is None

    def tracking(self, benchmark: Any, market: Market) -> "StrategySpec":
        """For a run on ``market``: a tracker follows the returns of this ``benchmark``."""
        if not (hasattr(benchmark, "levels") and self.is_tracker):
            return self
        returns = benchmark.on(market).levels.pct_change().dropna()
        if returns.empty:
            raise DataError("the benchmark shares no dates with the prices, and cannot be tracked")
        return replace(self, params={**self.params, "objective": MinTrackingError(returns)})

    def _defaults(self) -> dict[str, Any]:
        given = self.definition
        return given.params if isinstance(given, Plan) else _subclasses().parameters_of(given)


def with_tables_read(
    params: Mapping[str, Any], specs: Sequence[StrategySpec], reading: ReadOptions | None = None
) -> dict[str, Any]:
    """The parameters, with the tables that these strategies would read in place of their files."""
    named = [name for name in params if name in PARAMETERS and PARAMETERS[name].table]
    wanted = {name: params[name] for name in named if any(spec.reads(name) for spec in specs)}
    return {**params, **read_tables(wanted, reading)}


def _subclasses() -> Any:
    """Imported only for a user's class, since it loads Backtrader."""
    return import_module("bt_robust.trading.subclasses")
