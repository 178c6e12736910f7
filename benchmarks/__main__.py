"""``python -m benchmarks [NAME ...]`` prints Markdown tables, and fails if a target is missed."""

import argparse
import os
import platform
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import backtesters, backtests, corners, mandates, optimiser, peers, tails
from benchmarks.harness import HEADING, ROOT, Row

PAGE = ROOT / "docs" / "benchmarks.md"

Part = Callable[..., Iterator[Row]]

TABLES: dict[str, dict[str, Part]] = {
    "backtesters": {
        "vectorbt": backtesters.against_vectorbt,
        "processes": backtesters.as_processes,
        "bt": backtesters.against_bt,
        "skfolio": backtesters.against_skfolio,
        "cvxportfolio": backtesters.against_cvxportfolio,
        "backtrader": backtesters.against_backtrader,
    },
    "optimiser": {"baseline": optimiser.run, "thousands": optimiser.thousands},
    "mandates": {"mandates": mandates.run},
    "peers": {"riskfolio": peers.run},
    "tails": {"cvar": tails.against_skfolio, "views": tails.against_pyportfolioopt},
    "corners": dict(corners.CORNERS),
    "jobs": {
        "loading": backtests.loading,
        "backtests": backtests.whole_runs,
        "scale": backtests.scale,
        "sweeps": backtests.sweeps,
        "markets": backtests.markets,
        "paper": backtests.paper,
        "commands": backtests.commands,
    },
}
ENVIRONMENTS = {
    "peers": ("riskfolio", "views", "vectorbt", "processes", "cvxportfolio"),
    "backtesters": ("bt", "skfolio", "cvar"),
}
"""The parts that need the packages of benchmarks/NAME.txt."""


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    for name in ENVIRONMENTS:
        about = f"the Python of an environment with benchmarks/{name}.txt"
        parser.add_argument(f"--{name}", default=ROOT / f".venv-{name}/bin/python", help=about)
    parser.add_argument("--write", action="store_true", help=f"put whole tables into {PAGE.name}")
    names = list(dict.fromkeys(name for key, parts in TABLES.items() for name in (key, *parts)))
    parser.add_argument("only", nargs="*", help=f"tables or their parts: {', '.join(names)}")
    asked = parser.parse_args()
    if unknown := set(asked.only) - set(names):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(names)}")
    return asked


def measured(name: str, part: Part, asked: Any) -> Iterator[Row]:
    pythons = [getattr(asked, key) for key, users in ENVIRONMENTS.items() if name in users]
    if missing := [python for python in pythons if not Path(python).exists()]:
        raise SystemExit(f"{name} needs {missing[0]}; run make bench, or see --help")
    with threadpool_limits(1):
        for row in part(*pythons):
            print(row, flush=True)
            yield row


def write(table: str, rows: list[Row]) -> None:
    """Replace the table that follows ``<!-- table -->`` on the page.

    Checks that two answers agree, and those of growth with size, are listed only if they fail.
    """
    growth = ("… time over", "… peak memory, likewise")
    rows = [r for r in rows if not (r.met and (r.unit in ("", "%") or r.name.startswith(growth)))]
    text = "\n".join([f"<!-- {table} -->", "", HEADING, *map(str, rows), ""])
    pattern = rf"<!-- {table} -->\n\n(\|.*\n)*"
    page, found = re.subn(pattern, lambda _: text, PAGE.read_text("utf-8"))
    if not found:
        raise SystemExit(f"{PAGE} has no line <!-- {table} -->")
    PAGE.write_text(page, "utf-8")


def main() -> int:
    asked, missed = arguments(), 0
    for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):  # for the processes that we start
        os.environ[f"{pool}_NUM_THREADS"] = "1"
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for table, parts in TABLES.items():
        whole = not asked.only or table in asked.only
        if not (names := [name for name in parts if whole or name in asked.only]):
            continue
        started = time.perf_counter()
        print(f"\n<!-- {table} -->\n\n{HEADING}", flush=True)
        rows = [row for name in names for row in measured(name, parts[name], asked)]
        print(f"\n{table} took {time.perf_counter() - started:.0f} s", file=sys.stderr)
        missed += sum(not row.met for row in rows)
        if asked.write and whole:
            write(table, rows)
    return int(missed > 0)


raise SystemExit(main())
