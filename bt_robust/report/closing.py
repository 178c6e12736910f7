"""The end of a report: the warnings, and what reproduces the result."""

import json
from collections.abc import Iterable
from typing import Any

import bt_robust
from bt_robust.market import Market
from bt_robust.market.findings import summarise
from bt_robust.report.blocks import Section, code, points, words
from bt_robust.research import Comparison, Outlook, PooledComparison, Replication, Study, Sweep
from bt_robust.serialization import plain
from bt_robust.simulation import Decision, Settings, StrategySpec
from bt_robust.study_options import ACCOUNT

MOST_FINDINGS = 300


def sections(result: Any, command: str | None) -> list[Section]:
    """``command`` is the one that made the result, if any did."""
    blocks = [*([code(command)] if command else []), code(_recipe_text(result, 2))]
    found = [] if isinstance(result, Replication) else _warnings(result)
    return [*found, Section("To reproduce this", blocks, link="Reproduce")]


def warning_lines(result: Any) -> list[str]:
    """The warnings of :func:`sections`, for a format that has no sections."""
    if isinstance(result, Replication):
        return []
    own = [f"Warning: {line}" for line in result.warnings]
    return own + [f"Data: {line}" for line in _data_warnings(result)]


def as_lines(result: Any, command: str | None) -> list[str]:
    """:func:`warning_lines`, and what reproduces the result."""
    errata = result.exhibits.values() if isinstance(result, Replication) else ()
    notes = sorted({note for exhibit in errata for note in exhibit.notes})
    made = [f"Made by: {command}"] if command else []
    return [*warning_lines(result), *notes, *made, f"Settings: {_recipe_text(result, None)}"]


def _recipe_text(result: Any, indent: int | None) -> str:
    recipe = {"bt-robust": bt_robust.__version__, **_recipe(result)}
    return json.dumps(plain(recipe), indent=indent, ensure_ascii=False)


def _data_warnings(result: Any) -> list[str]:
    if isinstance(result, PooledComparison):
        return result.data_warnings
    return summarise(result.market.findings)


def _warnings(result: Any) -> list[Section]:
    findings = () if isinstance(result, PooledComparison) else result.market.findings
    data = _data_warnings(result)
    listed = points([str(finding) for finding in findings[:MOST_FINDINGS]])
    cut = f": the first {MOST_FINDINGS} of {len(findings)}" if len(findings) > MOST_FINDINGS else ""
    own = points(result.warnings) if result.warnings else words("There are none.")
    checks = points(data) if data else words("The data checks found nothing.")
    return [
        Section("Warnings", [own]),
        Section("Data warnings", [checks], link="Data"),
        *([Section(f"In full{cut}", [listed], True)] if findings else []),
    ]


def _recipe(result: Any) -> dict[str, Any]:
    if isinstance(result, Replication):
        return {}
    if isinstance(result, PooledComparison):
        markets = {n: _terms(c.market, c.settings, c.specs) for n, c in result.given.items()}
        return {"confidence": result.first.confidence, "draws": result.draws, "markets": markets}
    if isinstance(result, Comparison):
        runs = list(result.results.values())
        terms = _terms(result.market, runs[0].settings, (run.strategy for run in runs))
        return terms | {"confidence": result.confidence, "trials": result.trials}
    if isinstance(result, Study):
        account = {name: getattr(result.settings, name) for name in ACCOUNT}
        dates = {"date": result.date, "value_on": result.value_on}
        return {"prices": _prices(result.market), **dates, **vars(result.method), **account}
    terms = _terms(result.market, result.settings, filter(None, [result.strategy]))
    if isinstance(result, Outlook):
        return terms | {"holdings": result.holdings, **vars(result.question)}
    if isinstance(result, Sweep):
        runs_at = result.points.values()
        grid = {k: ", ".join(dict.fromkeys(str(p[k]) for p in runs_at)) for k in result.varied}
        return terms | {"grid": grid}
    if isinstance(result, Decision):
        held = result.table["shares"] - result.table["trade"]
        return terms | {"date": result.rebalance.date, "holdings": held[held != 0]}
    return terms


def _terms(market: Market, settings: Settings, specs: Iterable[StrategySpec]) -> dict[str, Any]:
    return {
        "prices": _prices(market),
        "settings": settings,
        "strategies": {spec.name: [spec.strategy, spec.params] for spec in specs},
    }


def _prices(market: Market) -> str:
    return f"{market!r}, SHA-256 {market.fingerprint}"
