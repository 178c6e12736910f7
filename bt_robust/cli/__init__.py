"""The command line: thin commands over the rest.

Each command imports what it needs when it runs, so that ``--help`` loads no heavy library.
"""

import gc
import os
import sys
from typing import Annotated

import typer

from bt_robust import __version__
from bt_robust.cli import data, outlook, paper, research, study
from bt_robust.cli.help import Group
from bt_robust.cli.registration import register
from bt_robust.cli.streams import tolerate_encodings

app = typer.Typer(cls=Group, pretty_exceptions_enable=False)
register(app, research.demo, research.optimize, research.backtest, research.compare, research.sweep)
register(app, outlook.outlook, study.study, study.replicate, data.fetch, data.check)

paper_app = typer.Typer(cls=Group, help="Run a strategy forward on each day's new prices.")
register(paper_app, paper.init, paper.run, paper.status, paper.history, paper.report)
register(paper_app, paper.fill, paper.set_, paper.deposit, paper.withdraw)
app.add_typer(paper_app, name="paper")


def _version(asked: bool) -> None:
    if asked:
        print(f"bt-robust {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Robust mean-variance rebalancing for Backtrader.

    Start with bt-robust demo. After a command, --help shows examples and
    everyday options, and --help-all shows every option.

    Exit status 2 means bad input, and 3 a paper run that stopped without trading.
    """


def _own_stdout() -> None:
    """Solvers written in C print past Python, so JSON gets a descriptor of its own."""
    sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)


def main() -> None:
    """The ``bt-robust`` script."""
    gc.set_threshold(20_000)  # a run keeps many small records, which each collection walks again
    tolerate_encodings()
    app(prog_name="bt-robust", obj=_own_stdout)
