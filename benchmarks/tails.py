"""CVaR, tracking, risk budgets and views against skfolio, and against PyPortfolioOpt."""

import json
import site
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import ROOT, SHARED, Row, factor_returns, race, speed_up
from bt_robust import Ball, Bounds, MaxReturn, Nominal, RobustOptimizer, load_market
from bt_robust.optimize import MaxCVaR, MinCVaR, MinTrackingError
from bt_robust.optimize.parity import risk_parity
from bt_robust.uncertainty import Views
from bt_robust.uncertainty.tails import Tails

STOCKS, PROBLEMS = 450, 10


def against_skfolio(python: str) -> Iterator[Row]:
    for bars in (252, 756):
        yield from _speed(python, *_many_stocks(bars))
    problems = [_problem(seed) for seed in range(PROBLEMS)]
    answers = zip(map(_weights, problems), _ask(python, "skfolio", problems), strict=True)
    gaps = pd.DataFrame(
        {k: np.abs(x - theirs[k]).max() for k, x in own.items()} for own, theirs in answers
    )
    for name, gap in gaps.max().items():
        yield Row(f"{name}: the weights differ from skfolio's by", gap, most=1e-4)
    found = _ask(python, "hierarchical", [str(ROOT), *site.getsitepackages()])
    name = "skfolio's HierarchicalRiskParity in a backtest: the targets differ from its own by"
    yield Row(name, found["gap"], f"{found['rebalances']} rebalances", most=1e-9)


def against_pyportfolioopt(python: str) -> Iterator[Row]:
    problems, gaps = [_problem(seed) for seed in range(PROBLEMS)], []
    for asked, theirs in zip(problems, _ask(python, "pyportfolioopt", problems), strict=True):
        returns = pd.DataFrame(asked["returns"]).add_prefix("S")
        weights = dict(zip(returns, asked["index"], strict=True))
        views = Views({"S0": (0.1, 0.3), "S1 - S2": (0.02, 0.8)}, weights=weights)
        gaps.append((views.posterior(returns, 250) - pd.DataFrame(theirs, returns.columns)).abs())
    name = "Views: forecasts and standard errors differ from PyPortfolioOpt's by"
    yield Row(name, pd.concat(gaps).max(axis=None), most=1e-9)


def _ask(python: str, function: str, question: Any) -> Any:
    command = [python, str(Path(__file__).with_name("peers_tails.py")), function]
    text = json.dumps(question, default=np.ndarray.tolist)
    done = subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout)


def _many_stocks(bars: int) -> tuple[pd.DataFrame, str]:
    """The Indonesian stocks whose prices move most often, or else seeded returns.

    Before it lists, a stock has returns of zero.
    """
    if not (path := SHARED / "idx-500.csv.gz").exists():
        return factor_returns(STOCKS, bars), "seeded"
    returns = load_market(path).returns.tail(bars).fillna(0.0)
    return returns[(returns != 0).sum().nlargest(STOCKS).index], "real"


def _speed(python: str, returns: pd.DataFrame, kind: str) -> Iterator[Row]:
    solve = partial(RobustOptimizer(Nominal(), objective=MinCVaR(), quiet=True).optimize, returns)
    (ours,), peer = race(solve, rounds=9), _ask(python, "timed", returns.to_numpy())
    name = f"Minimum CVaR, {STOCKS} {kind} stocks, {len(returns)} days"
    yield speed_up(f"{name}: skfolio {peer['version']}", ours, peer["seconds"], 3)
    theirs = Tails(returns.to_numpy()).cvar(np.array(peer["weights"]), 0.95)
    yield Row("The two CVaRs differ by", abs(solve().objective - theirs), most=1e-7)


def _problem(seed: int) -> dict[str, Any]:
    returns, rng = factor_returns(12, 120, seed), np.random.default_rng(seed)
    index, even = rng.dirichlet(np.full(12, 2)), np.full(12, 1 / 12)
    return {
        "returns": returns.to_numpy(),
        "index": index,
        "benchmark": returns.to_numpy() @ index + rng.normal(0, 0.002, len(returns)),
        "cap": 0.25,
        "target": returns.mean().nlargest(8).mean(),
        "limit": Tails(returns.to_numpy()).cvar(even, 0.95),
        "distance": (returns.var().mean() / len(returns)) ** 0.5,
    }


def _weights(asked: dict[str, Any]) -> dict[str, np.ndarray]:
    returns = pd.DataFrame(asked["returns"])

    def solved(aim: Any, *limits: Any, uncertainty: Any = None) -> np.ndarray:
        limits, uncertainty = (Bounds(upper=asked["cap"]), *limits), uncertainty or Nominal()
        solver = RobustOptimizer(uncertainty, 5, limits, objective=aim, periods_per_year=250)
        return solver.optimize(returns).weights.to_numpy()

    return {
        "MinCVaR": solved(MinCVaR()),
        "MinCVaR at a target": solved(MinCVaR(target_return=250 * asked["target"])),
        "MinCVaR over a Ball": solved(MinCVaR(), uncertainty=Ball()),
        "MaxCVaR": solved(MaxReturn(), MaxCVaR(asked["limit"])),
        "MinTrackingError": solved(MinTrackingError(pd.Series(asked["benchmark"]))),
        "Risk budgets": risk_parity(returns.cov().to_numpy(), asked["index"]),
    }
