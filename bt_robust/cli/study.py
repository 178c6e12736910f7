"""The commands ``bt-robust study`` and ``bt-robust replicate``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from bt_robust import parsing
from bt_robust.cli.options import CSV, FORMATS, Output, Prices, Reading, flags_of, given_in, option
from bt_robust.cli.registration import Answer
from bt_robust.options import OPTIONS
from bt_robust.study_options import ACCOUNT, MODEL, SCREEN

_OWN_HELP = {"ball": "Add a fourth method: a ball of this size around the covariance. Try 1."}
_Options: Any = flags_of(
    replace(OPTIONS[name], help=_OWN_HELP.get(name, OPTIONS[name].help))
    for name in (*ACCOUNT, *MODEL, *SCREEN)
)


def study(
    prices: Prices,
    reading: Reading,
    options: _Options,
    output: Output,
    date: Annotated[
        str | None, option("The purchase date. By default, one --horizon before the last price.")
    ] = None,
    value_on: Annotated[
        str | None,
        option(
            "The dates of the capital gains, separated by commas. By default, the market's best "
            "and worst days within the --horizon, which is hindsight."
        ),
    ] = None,
    horizon: Annotated[
        str, option("How long the portfolios are held: bars, or such as 1y.")
    ] = "3m",
    risk_aversion: Annotated[
        str, option("How much risk is penalised: one value or several. Higher is more cautious.")
    ] = "5,50,100",
    repeat: Annotated[
        int | None, option("Also buy on this many dates across the history, and rank the methods.")
    ] = None,
    study_conventions: Annotated[
        bool,
        option(
            "Do as the study did: unadjusted closes, no screen, no dividends, a lookback of 246, "
            "resamples of 40 bars, and rounding to the nearest share."
        ),
    ] = False,
) -> Answer:
    """Buy mean-variance, moving-window and bootstrap portfolios on one date, and hold them."""
    from bt_robust import research
    from bt_robust.cli import terminal, views
    from bt_robust.inputs.table import read_tables

    given = read_tables(given_in(options), reading.options())
    result = research.study(
        reading.market(prices, converts="currency" in given),
        date,
        risk_aversion=[parsing.value(each) for each in parsing.names(risk_aversion)],
        value_on=parsing.names(value_on or ""),
        horizon=parsing.value(horizon),
        repeat=repeat,
        study_conventions=study_conventions,
        **given,
    )
    terminal.warn(result.warnings)
    output.write(result)
    return Answer(result.to_dict, lambda: views.study(result))


def replicate(
    prices: Prices,
    reading: Reading,
    report: Annotated[Path, option(f"Write the report here. {FORMATS}")] = Path(
        "bt-robust-study.html"
    ),
    csv: CSV = None,
    seed: Annotated[int, option("The seed of the bootstrap's random draws.")] = 0,
) -> Answer:
    """Run the study on its own 45 banks, and print its published tables beside ours."""
    from bt_robust import research
    from bt_robust.cli import views

    output = Output(report, csv)
    result = research.replicate(reading.market(prices), seed)
    output.write(result)
    return Answer(result.to_dict, lambda: views.replication(result))
