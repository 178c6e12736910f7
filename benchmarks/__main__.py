"""``python -m benchmarks [--peers PYTHON] [PART ...]``. It exits with 1 if a target is missed."""

import argparse
import os
import platform
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks import backtests, optimiser, peers


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("--peers", help="the Python of an environment with benchmarks/peers.txt")
    parser.add_argument("only", nargs="*", help="the parts to run; by default all")
    asked = parser.parse_args()
    parts = {
        "optimiser": optimiser.run,
        "peers": partial(peers.run, asked.peers),
        "loading": backtests.loading,
        "backtests": backtests.whole_runs,
        "sweeps": backtests.sweeps,
        "paper": backtests.paper,
        "commands": backtests.commands,
    }
    if unknown := set(asked.only) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    missed = 0
    for name in asked.only or parts:
        if name == "peers" and not asked.peers:
            print("peers: skipped, for want of --peers")
            continue
        with threadpool_limits(1):
            for row in parts[name]():
                print(row, flush=True)
                missed += not row.met
    return int(missed > 0)


raise SystemExit(main())
