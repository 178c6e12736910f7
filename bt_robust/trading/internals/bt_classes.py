"""The declarations of Backtrader's classes, which its metaclasses rewrite."""

from collections.abc import Mapping
from typing import Any

import backtrader as bt


def defaults_of(strategy: type) -> dict[str, Any]:
    """A strategy class's parameters, which have no public listing."""
    return dict(strategy.params._getpairs())  # type: ignore[attr-defined]


def declarations_of(kind: Any) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """What the body of a Backtrader class declared, and its other members. None for other classes.

    The metaclass has replaced the declarations by classes that have no public listing.
    """
    if not isinstance(kind, bt.metabase.MetaParams):
        return None
    members = {k: v for k, v in vars(kind).items() if k not in ("__dict__", "__weakref__")}
    declared = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    for name in {"params", "plotinfo", "linealias", "plotlines"} & members.keys():
        if isinstance(info := members[name], type) and issubclass(info, bt.metabase.AutoInfoClass):
            pairs = members.pop(name)._getpairs()
            declared[name] = {key: value for key, value in pairs.items() if key in vars(info)}
    if isinstance(kind, bt.lineseries.MetaLineSeries):
        lines = members.pop("lines")
        declared["lines"] = lines._getlines()[len(lines._getlinesbase()) :]
        declared["extralines"] = lines._getlinesextra() - lines._getlinesextrabase()
        declared["linesoverride"] = lines.__base__ is bt.lineseries.Lines
    return declared, members


def bare_strategy(kind: Any, params: Mapping[str, Any], lines: Any) -> Any:
    """A strategy with its parameters and nothing else. Calling its class would need a Cerebro."""
    strategy = object.__new__(kind)
    strategy.lines = lines
    strategy.params = strategy.p = kind.params()
    vars(strategy.p).update(defaults_of(kind) | dict(params))
    return strategy
