"""Nominal twins: what a robust strategy's uncertainty set itself changed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bt_robust.errors import SettingError
from bt_robust.research.comparison.lineup import Lineup
from bt_robust.research.evidence import Ranking
from bt_robust.simulation.spec import StrategySpec

FIGURES = ["annual_return", "volatility", "max_drawdown", "turnover", "sharpe"]
SHAPES = ("ball", "ellipsoid", "diagonal_ellipsoid")
SET_BY_OPTIONS = ("mean-variance", "min-variance", "robust-momentum")
"""The strategies that have a set only through ``SHAPES``, or the widths of their forecasts."""


def twin_names(lineups: Sequence[Lineup]) -> dict[str, str]:
    """The twin's name for each strategy that has a set in any of the lineups."""
    specs = [spec for lineup in lineups for spec in lineup.specs]
    names = {spec.name: f"{spec.name} (nominal)" for spec in specs if _is_robust(spec)}
    if not names:
        raise SettingError("twins needs a strategy with an uncertainty set, such as recommended")
    if taken := [spec.name for spec in specs if spec.name in names.values()]:
        raise SettingError(f"two strategies are named {taken[0]}: that is the name of a twin")
    return names


def _is_robust(spec: StrategySpec) -> bool:
    if not spec.reads("nominal") or spec.value("nominal"):
        return False
    if spec.strategy not in SET_BY_OPTIONS:
        return True
    sizes = [spec.value(name) for name in SHAPES if spec.reads(name)]
    views = spec.value("forecasts") if spec.reads("forecasts") else None
    sizes += [getattr(views, name, None) for name in ("half_width", "standard_error")]
    return any(size is not None for size in sizes)


def with_twins(lineup: Lineup, names: Mapping[str, str]) -> Lineup:
    """The lineup, with each named strategy's twin after it."""
    specs = []
    for spec in lineup.specs:
        specs.append(spec)
        if spec.name in names:
            params = {**spec.params, "nominal": True}
            specs.append(replace(spec, params=params, name=names[spec.name]))
    return replace(lineup, specs=specs)


def effects(names: Mapping[str, str], summary: pd.DataFrame, evidence: Ranking) -> pd.DataFrame:
    """Each robust strategy's figures less its twin's, with the interval of the Sharpe ratio's.

    That is as in :attr:`Evidence.differences`. A ``max_drawdown`` above 0 is a smaller fall.
    """
    own, theirs = (summary.loc[list(each), FIGURES] for each in (names, names.values()))
    pairs = evidence.differences.set_index(["strategy", "against"]).loc[list(names.items())]
    tests = pairs[["difference", "joint_low", "joint_high", "clear"]].droplevel("against")
    table = own - theirs.set_axis(own.index)
    return table.drop(columns="sharpe").join(tests.rename(columns={"difference": "sharpe"}))


def in_words(table: pd.DataFrame, summary: pd.DataFrame, names: Mapping[str, str]) -> list[str]:
    """A sentence for each row of :func:`effects`."""
    lines = []
    for name, row in table.dropna(subset="volatility").iterrows():
        if not row[FIGURES].astype(float).fillna(0).any():
            lines.append(f"{name} traded as its nominal twin did: its set changed nothing.")
            continue
        twin, own = summary.loc[names[name]], summary.loc[name]
        lines.append(
            f"Beside its nominal twin, the set of {name} took the annualised return from "
            f"{twin['annual_return']:.1%} to {own['annual_return']:.1%}, the volatility from "
            f"{twin['volatility']:.1%} to {own['volatility']:.1%}, the maximum drawdown from "
            f"{abs(twin['max_drawdown']):.1%} to {abs(own['max_drawdown']):.1%}, and the turnover "
            f"from {twin['turnover']:.2f} to {own['turnover']:.2f}. It changed the Sharpe ratio by "
            f"{row['sharpe']:+z.2f}, which {'is clear' if row['clear'] else 'may be luck'}."
        )
    return lines
