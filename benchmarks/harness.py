"""Timing, seeded prices, and the rows that the benchmarks print."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import Market, load_market

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"

PRINT_PEAK = """
import resource
try:  # ru_maxrss would count the process that started this one
    print(next(int(x.split()[1]) * 1024 for x in open("/proc/self/status") if "VmHWM" in x))
except OSError:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@dataclass(frozen=True)
class Row:
    """A measured ``value`` against a target: at least ``least``, or at most ``most``."""

    name: str
    value: float
    detail: str = ""
    least: float | None = None
    most: float | None = None

    @property
    def met(self) -> bool:
        too_low = self.least is not None and not self.value >= self.least
        return not too_low and (self.most is None or self.value <= self.most)

    def __str__(self) -> str:
        target = "" if self.least is None else f">= {self.least:g}"
        target = target if self.most is None else f"<= {self.most:g}"
        mark = "" if not target else "ok" if self.met else "MISSED"
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"{self.name:<58}{value:>9}  {target:<10}{mark:<8}{self.detail}"


def race(*contestants: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each one's median seconds. They take turns, so a busy moment slows all of them alike."""
    times: list[list[float]] = [[] for _ in contestants]
    for _ in range(rounds):
        for spent, contestant in zip(times, contestants, strict=True):
            started = time.perf_counter()
            contestant()
            spent.append(time.perf_counter() - started)
    return [statistics.median(spent) for spent in times]


def peak_gb(code: str) -> float:
    """The most memory that a new Python process takes to run ``code``, imports included."""
    command = [sys.executable, "-c", code + PRINT_PEAK]
    return int(subprocess.run(command, check=True, capture_output=True).stdout) / 1e9


def against(ours: float, theirs: float) -> str:
    return f"{ours * 1e3:,.1f} ms against {theirs * 1e3:,.1f}"


def factor_returns(stocks: int, rows: int = 246, seed: int = 0) -> pd.DataFrame:
    """Daily returns from a market factor, four sector factors and fat-tailed noise."""
    rng = np.random.default_rng(seed)
    loadings = np.c_[rng.normal(1, 0.3, stocks), rng.normal(0, 0.4, (stocks, 4))]
    factors = rng.normal(0, 0.009, (rows, 5))
    noise = rng.standard_t(5, (rows, stocks)) * rng.uniform(0.006, 0.02, stocks)
    values = 3e-4 + factors @ loadings.T + noise
    tickers = [f"S{number:04d}" for number in range(stocks)]
    return pd.DataFrame(values, pd.bdate_range("2019-01-01", periods=rows), tickers)


def banks() -> tuple[Market, str]:
    """The 45 banks where the shared data is present, or else seeded prices of that size."""
    if (SHARED / "idx-banks").is_dir():
        return load_market(SHARED / "idx-banks"), "banks"
    return load_market(1000 * (1 + factor_returns(45, 1350)).cumprod()), "seeded"
