"""New parameters on top of a stored strategy, in which flat names have become constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bt_robust.optimize import ActiveWeights, Bounds, Constraint, GroupLimit, Groups, TrackingError
from bt_robust.paper.setup import storable
from bt_robust.serialization import encode
from bt_robust.simulation import StrategySpec
from bt_robust.simulation.spec import LIMITS

_RELATIVE = {"tracking_error": TrackingError, "active_weight": ActiveWeights}


def changed_spec(
    old: StrategySpec, strategy: Any, params: Mapping[str, Any], limits: Sequence[Constraint]
) -> StrategySpec:
    """``old``, or another ``strategy`` with its parameters, under these ``params`` and ``limits``.

    A limit takes the place of a stored one of its kind, and a flat name of None removes that.
    """
    spec = old
    if strategy is not None:
        spec = StrategySpec.of(strategy)
        kept = {name: value for name, value in _chosen(old).items() if spec.accepts(name)}
        spec, params = replace(spec, params=kept), {**spec.params, **params}
    params, given = dict(params), dict(spec.params)
    stored = given.get("constraints", ())
    if spec.accepts("constraints") and "constraints" not in params and (stored or limits):
        stored = [stored] if isinstance(stored, Constraint) else list(stored)
        flat = {name: value for name, value in params.items() if name not in spec.parameters}
        _fill_in_tables(stored, flat)
        kinds = {
            _kind(LIMITS[name](1 if "holdings" in name else 0.5)) for name in flat.keys() & LIMITS
        }
        kinds |= {kind for name, kind in _RELATIVE.items() if name in flat}
        kinds |= {Groups} if flat.keys() & {"groups", "group_limit"} else set()
        kinds |= set(map(_kind, limits))
        given["constraints"] = [*(each for each in stored if _kind(each) not in kinds), *limits]
        params |= flat
    return storable(StrategySpec.of(replace(spec, params=given), params))


def _chosen(spec: StrategySpec) -> dict[str, Any]:
    """The parameters that were not left at their defaults."""
    if spec.file is not None:
        return dict(spec.params)
    defaults = storable(StrategySpec(spec.strategy)).params
    return {k: v for k, v in spec.params.items() if encode(v) != encode(defaults.get(k))}


def _fill_in_tables(stored: list[Constraint], flat: dict[str, Any]) -> None:
    """A new limit keeps the stored table, and a new table the stored limit."""
    for limit in stored:
        if isinstance(limit, Groups) and "groups" in flat:
            flat.setdefault("group_limit", None if flat["groups"] is None else limit.upper)
        elif isinstance(limit, Groups) and flat.get("group_limit") is not None:
            flat["groups"] = limit
        for name, kind in _RELATIVE.items():
            if isinstance(limit, kind) and flat.get("benchmark_weights") is not None:
                flat.setdefault(name, limit.limit)
    for limit in stored:
        if isinstance(limit, TrackingError | ActiveWeights) and any(map(flat.get, _RELATIVE)):
            flat.setdefault("benchmark_weights", limit.weights)


def _kind(limit: Constraint) -> Any:
    """What two limits share if one replaces the other."""
    if isinstance(limit, GroupLimit):
        return GroupLimit, limit.name
    if isinstance(limit, Bounds):
        named = [
            t for side in (limit.lower, limit.upper) if isinstance(side, Mapping) for t in side
        ]
        return Bounds, frozenset(named), not named and bool(limit.lower)
    return type(limit)
