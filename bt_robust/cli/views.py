"""Results, printed for people."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bt_robust.cli import terminal
from bt_robust.paper import FillReport, RunReport
from bt_robust.report import account as accounts
from bt_robust.report import decision as decisions
from bt_robust.report import orders as order_views
from bt_robust.report import outlook as outlooks
from bt_robust.report import study as studies
from bt_robust.report.formatting import (
    benchmark_table,
    figures_of,
    loss_table,
    pooled_table,
    sideways,
    sweep_table,
)
from bt_robust.research import (
    Comparison,
    Outlook,
    PooledComparison,
    Replication,
    Study,
    Sweep,
    verdict,
)
from bt_robust.serialization import fields_of
from bt_robust.simulation import BacktestResult, Decision
from bt_robust.simulation.result.losses import MEANING

MOST_ROWS = 30


def backtest(result: BacktestResult) -> None:
    summary = result.summary
    row = pd.DataFrame([summary], [result.name])
    table = sideways(row, ["initial_cash", *figures_of(row), "min_cash", "rejected_orders"])
    period = f"{summary['start']} to {summary['end']}" if summary["start"] else "Not started"
    terminal.table(f"{period}, {result.ledger.count('fills'):,} fills", table)
    if len(stocks := result.by_stock):
        shown = stocks.loc[stocks["capital_gain"].abs().nlargest(10).index]
        shown = shown.sort_values("capital_gain", ascending=False)
        columns = ["capital_gain", "realised", "unrealised", "dividends", "fees"]
        terminal.table(f"The largest gains and losses, of {len(stocks)} stocks", shown[columns], 0)
    _against_benchmark([result])
    terminal.say(verdict.on_one(result))


def comparison(result: Comparison) -> None:
    first = result.summary.iloc[0]
    table = sideways(result.summary, [*figures_of(result.summary), "deflated_sharpe"])
    terminal.table(f"{first['start']} to {first['end']}, after costs", table)
    runs = list(result.results.values())
    if records := {run.name: run.loss_record for run in runs if run.loss_record}:
        terminal.table("The bound on each period's loss", loss_table(records))
        terminal.say([MEANING, ""])
    _against_benchmark(runs)
    terminal.say(result.verdict)


def pooled(result: PooledComparison) -> None:
    ratios = result.across("sharpe")
    cut = f": the first {MOST_ROWS}" if len(ratios) > MOST_ROWS else ""
    terminal.table(f"Sharpe ratios after costs{cut}", ratios.head(MOST_ROWS), 2)
    terminal.table(f"Means over {result.scope}", pooled_table(result))
    terminal.say(result.verdict)


def _against_benchmark(runs: list[BacktestResult]) -> None:
    if (found := runs[0].benchmark) is not None and found["start"] != found["end"]:
        figures = benchmark_table({run.name: run.benchmark for run in runs})
        terminal.table(f"Against {found['name']}, at {found['annual_return']:.1%} a year", figures)


def sweep(result: Sweep) -> None:
    runs = sweep_table(result).head(MOST_ROWS)
    terminal.table(f"The best {len(runs)} of {len(result.points)} runs, after costs", runs)
    if result.walk is not None:
        both = result.walk.comparison.summary
        terminal.table("Walk-forward", sideways(both, figures_of(both)))
    terminal.say(result.verdict)


def decision(result: Decision) -> None:
    terminal.say([*decisions.headline(result), ""])
    terminal.table("Holdings against targets", decisions.holdings_table(result))
    if listed := decisions.order_list(result):
        orders(listed)
    terminal.say(["Why"], "bold")
    terminal.say([*decisions.reasons(result), ""])
    terminal.table("Return and risk", decisions.risk_table(result))
    terminal.say([*decisions.risk_lines(result), MEANING])


def account(result: BacktestResult, status: dict[str, Any]) -> None:
    """A paper account: serious warnings, value, holdings and orders, and then its record."""
    standing = accounts.Standing(result, status)
    terminal.warn(standing.serious)
    terminal.say([*accounts.headline(standing)[:1], ""])
    if len(held := accounts.holdings_table(standing)):
        terminal.table("Holdings against targets", held)
    paper_status(status)
    terminal.say([] if status["order_list"] else [""])
    if result.end is not None:
        backtest(result)
    terminal.warn(result.warnings)


def outlook(result: Outlook) -> None:
    terminal.say([*outlooks.headline(result), ""])
    terminal.table("The range ahead", outlooks.range_table(result))
    terminal.say([outlooks.basis(result), ""])
    terminal.say(["What the range leaves out"], "bold")
    terminal.say([*(f"- {line}" for line in result.leaves_out), ""])
    for title, rows in outlooks.past_tables(result).items():
        terminal.table(title, rows)
    terminal.say([outlooks.replay_key(result), ""])
    terminal.table("The portfolio", outlooks.weights_table(result))


def study(result: Study) -> None:
    terminal.say([studies.heading(result)], "bold")
    terminal.say([studies.basis(result), ""])
    for section in (studies.mean_bounds(result), *studies.results(result)):
        terminal.say([section.title], "bold")
        for kind, content in section.blocks:
            if kind == "table":
                terminal.grid(*content)
            else:
                terminal.say([content, ""])
    terminal.say(studies.findings(result))


def replication(result: Replication) -> None:
    for exhibit in result.exhibits.values():
        terminal.table(exhibit.title, exhibit.table, exhibit.decimals)
        terminal.say([*exhibit.notes, ""])


def records(title: str, rows: Sequence[Any], columns: list[str], most: int | None = None) -> None:
    """A table of the last records, if there are any."""
    if rows:
        shown = rows[-most:] if most else rows
        cut = f" (the last {len(shown)} of {len(rows)})" if len(shown) < len(rows) else ""
        table = pd.DataFrame([row if isinstance(row, dict) else fields_of(row) for row in shown])
        terminal.table(title + cut, table[columns])


def orders(rows: Sequence[dict[str, Any]]) -> None:
    """The rows of an ``order_list``."""
    if rows:
        terminal.table(order_views.TITLE, order_views.orders_table(rows))
    else:
        terminal.say([order_views.NONE])


def history(ledger: Any, most: int | None = None) -> None:
    actions = ["date", "ticker", "kind", "shares_before", "shares_after", "cash"]
    records("Corporate actions", ledger.actions, actions, most)
    records(
        "Fills, in the account's currency",
        ledger.fills,
        ["date", "ticker", "shares", "price", "fee"],
        most,
    )
    records("Changes to orders", ledger.events, ["date", "ticker", "kind", "detail"], most)


def corrections(rows: Sequence[Any], most: int | None = None) -> None:
    records("Corrections", rows, ["date", "ticker", "detail", "shares", "cash"], most)


def changes(title: str, rows: list[dict[str, Any]]) -> None:
    """Settings with their ``old`` and ``new`` values. Only the parts that differ are shown."""
    shown = [
        row | {"old": _setting(row["old"], row["new"]), "new": _setting(row["new"], row["old"])}
        for row in rows
    ]
    records(title, shown, list(rows[0]) if rows else [])


def _setting(value: Any, other: Any = None) -> str:
    """A setting's JSON data in short, without the parts that the ``other`` value has too."""
    if isinstance(value, list):
        own = [each for each in value if not (isinstance(other, list) and each in other)]
        text = ", ".join(map(_setting, own))
    elif isinstance(value, dict):
        same = other.items() if isinstance(other, dict) else ()
        parts = [
            f"{k}={_setting(v)}" for k, v in value.items() if k != "type" and (k, v) not in same
        ]
        text = f"{value['type']}({', '.join(parts)})" if "type" in value else ", ".join(parts)
    else:
        text = "" if value is None else str(value)
    return (text or "none") if len(text) <= 90 else f"{text[:87]}..."


def paper_run(report: RunReport) -> None:
    corrections(report.corrections, MOST_ROWS)
    history(report.new, MOST_ROWS)
    if report.date is not None:
        bars = f"New bars: {len(report.new.days)}" if report.new.days else "No new bar"
        terminal.say(
            [
                f"{bars}. At the close of {report.date} the value is {report.value:,.2f}, with "
                f"{report.cash:,.2f} in cash."
            ]
        )
    orders(report.order_list)
    records("At Alpaca", report.tickets, ["ticker", "status", "shares", "limit_price", "filled"])
    terminal.say(["This was a dry run: nothing was saved or sent."] if report.dry_run else [])


def paper_fills(report: FillReport, undone: bool) -> None:
    columns = ["date", "ticker", "shares", "price", "fee"]
    records("Taken back" if undone else "Booked", report.booked, columns, MOST_ROWS)
    known = f", and {len(report.known)} had been before" if report.known else ""
    done = "taken back" if undone else "booked"
    terminal.say(
        [f"{len(report.booked)} fills were {done}{known}. The cash is {report.cash:,.2f}."]
    )
    orders(report.order_list)


def paper_status(status: dict[str, Any]) -> None:
    """The slippage, what is owed, and the orders of :meth:`PaperAccount.status`."""
    if (found := status["slippage"]) and (found["fills"] or found["unplanned"]):
        columns = ["date", "ticker", "shares", "planned_price", "price", "slippage"]
        records("Fills against the deciding close", found["fills"], columns, 10)
        line = f"Slippage against the plan: {found['amount']:,.2f} ({found['rate'] or 0:.2%})."
        terminal.say([f"{line} Fills outside the plan: {found['unplanned']}.", ""])
    if status["owed"]:
        terminal.say([f"A withdrawal of {status['owed']:,.2f} waits for the sales that raise it."])
    orders(status["order_list"])
