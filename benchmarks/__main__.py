"""``python -m benchmarks [PART ...]``. It exits with 1 if a target is missed."""

import argparse
import os
import platform
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks import backtesters, backtests, mandates, optimiser, peers


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("--peers", help="the Python of an environment with benchmarks/peers.txt")
    parser.add_argument("--backtesters", help="the same for benchmarks/backtesters.txt")
    parser.add_argument("only", nargs="*", help="the parts to run; by default all")
    asked = parser.parse_args()
    parts = {
        "optimiser": optimiser.run,
        "mandates": mandates.run,
        "peers": partial(peers.run, asked.peers),
        "loading": backtests.loading,
        "backtests": backtests.whole_runs,
        "backtesters": partial(backtesters.against_peers, asked.backtesters),
        "drivers": backtesters.drivers,
        "scale": backtesters.scale,
        "sweeps": backtests.sweeps,
        "markets": backtests.markets,
        "paper": backtests.paper,
        "commands": backtests.commands,
    }
    if unknown := set(asked.only) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    missed = 0
    for name in asked.only or parts:
        if name in ("peers", "backtesters") and not getattr(asked, name):
            print(f"{name}: skipped, for want of --{name}")
            continue
        with threadpool_limits(1):
            for row in parts[name]():
                print(row, flush=True)
                missed += not row.met
    return int(missed > 0)


raise SystemExit(main())
