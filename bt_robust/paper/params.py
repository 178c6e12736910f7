"""New parameters on top of a stored strategy, in which shorthands have become constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from bt_robust.optimize import Constraint
from bt_robust.options import PARAMETERS, Option
from bt_robust.paper.setup import storable
from bt_robust.serialization import STORED, encode
from bt_robust.simulation import StrategySpec


def changed_spec(
    old: StrategySpec, strategy: Any, params: Mapping[str, Any], limits: Sequence[Constraint]
) -> StrategySpec:
    """``old``, or another ``strategy`` with its parameters, under these ``params`` and ``limits``.

    A limit takes the place of a stored one of its kind, and a shorthand of None removes that.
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
        keys = {limit.replacement_key() for limit in limits}
        keys |= {_kind(row) for name, row in PARAMETERS.items() if name in flat and row.adds}
        given["constraints"] = [*(c for c in stored if c.replacement_key() not in keys), *limits]
        params |= flat
    return storable(StrategySpec.of(replace(spec, params=given), params))


def _chosen(spec: StrategySpec) -> dict[str, Any]:
    """The parameters that were not left at their defaults."""
    if spec.file is not None:
        return dict(spec.params)
    defaults = storable(StrategySpec(spec.strategy)).params
    return {k: v for k, v in spec.params.items() if encode(v) != encode(defaults.get(k))}


def _fill_in_tables(stored: list[Any], flat: dict[str, Any]) -> None:
    """A new limit keeps the stored table, and a new table keeps the stored limit."""
    rows, given = [row for row in PARAMETERS.values() if row.needs], dict(flat)
    for limit, row in product(stored, rows):
        if not isinstance(limit, _kind(row)):
            continue
        table, value = limit.table_and_limit()
        if row.needs in given:
            flat.setdefault(row.name, None if given[row.needs] is None else value)
        elif any(given.get(each.name) is not None for each in rows if each.needs == row.needs):
            flat.setdefault(row.needs, table)


def _kind(option: Option) -> Any:
    """The class of the constraint that a shorthand adds."""
    return STORED[option.adds.partition(".")[0]]
