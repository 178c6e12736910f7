"""The groups of options that commands share. An option that is left out is None."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bt_robust.cli import parsing
from bt_robust.cli.registration import COMMAND_LINE
from bt_robust.errors import SettingError

if TYPE_CHECKING:
    from bt_robust.market import Market, ReadOptions
    from bt_robust.research.jobs.running import Runner
    from bt_robust.simulation import Settings, StrategySpec


def option(text: str, *names: str, panel: str | None = None, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


_prices, _account, _strategy, _model, _limits, _output, _running = (
    partial(option, panel=name, show_default=False)
    for name in (
        "Prices",
        "Account",
        "Strategy",
        "Uncertainty set",
        "Constraints",
        "Output",
        "Runs",
    )
)

Prices = Annotated[
    str,
    typer.Argument(
        metavar="PRICES", help='A file or a folder, "demo", or yahoo:AAPL,MSFT.', show_default=False
    ),
]
STRATEGIES = "Or FILE:Class. Parameters may follow: bootstrap,radius=0.5."
Strategy = Annotated[str, option(STRATEGIES)]
Holdings = Annotated[
    str | None,
    option("Shares held besides the cash: a file, or BBCA=500,BMRI=200@4100 with a cost price."),
]


def _given(group: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(group).items() if value is not None}


@dataclass
class Reading:
    """How to read the prices."""

    tickers: Annotated[str | None, _prices("Keep only these, separated by commas.")] = None
    actions: Annotated[str | None, _prices("A file of date, ticker, action, value.")] = None
    date_order: Annotated[str | None, _prices("Of a date such as 03/04/2024.")] = None
    decimal: Annotated[str | None, _prices("The decimal mark.")] = None
    encoding: Annotated[str | None, _prices("Such as cp1252.")] = None
    timezone: Annotated[str | None, _prices("The exchange's, such as Asia/Jakarta.")] = None
    price_basis: Annotated[str | None, _prices("What the closes are.")] = None
    weekends: Annotated[str | None, _prices("What becomes of weekend rows.")] = None
    columns: Annotated[str | None, _prices("Such as close=Zamkniecie,date=Data.")] = None
    values: Annotated[str | None, _prices("What the cells hold.")] = None
    daily: Annotated[
        bool | None, _prices("Make daily bars of intraday ones.", "--daily/--no-daily")
    ] = None

    def options(self) -> "ReadOptions":
        from bt_robust.market import ReadOptions

        given = {name: value for name, value in _given(self).items() if name != "tickers"}
        if self.columns is not None:
            parts = re.split(r",(?= *[\w-]+ *=)", self.columns)  # a name may have a comma in it
            given["columns"] = dict(parsing.parameter("--columns", p, "close=NAME") for p in parts)
        return ReadOptions(**given)

    def chosen(self) -> list[str]:
        return parsing.names(self.tickers or "")

    def market(self, prices: str, label: str | None = "Data", benchmark: Any = None) -> "Market":
        """Load the prices with any ``benchmark`` among them. The data checks go by ``label``."""
        from bt_robust.cli import terminal
        from bt_robust.market.findings import summarise
        from bt_robust.market.load import open_prices

        def fetched(symbol: str) -> None:
            terminal.note(f"Fetched {symbol}")

        if benchmark is None:
            market = open_prices(prices, self.options(), self.chosen(), fetched)
        else:
            from bt_robust.simulation.result.benchmark import chosen_of

            market = chosen_of(
                open_prices(prices, self.options(), None, fetched), self.chosen(), benchmark
            )
        if label and market.findings:
            terminal.warn(summarise(market.findings), label)
            terminal.warn(["bt-robust check lists them all"], "Data")
        return market


@dataclass
class Account:
    """The fields of :class:`Settings`, under their flat names."""

    market: Annotated[str | None, _account("idx: lots of 100, usual fees. us: single shares.")] = (
        None
    )
    cash: Annotated[float | None, _account("At the start: 1e6, or 1e9 for idx.")] = None
    lot_size: Annotated[str | None, _account("Shares in a lot: 100, 0.001, or BBCA=100,*=1.")] = (
        None
    )
    commission: Annotated[float | None, _account("Rate on every trade: 0.0015 is 0.15%.")] = None
    buy_commission: Annotated[float | None, _account("Rate on purchases.")] = None
    sell_commission: Annotated[float | None, _account("Rate on sales.")] = None
    min_fee: Annotated[float | None, _account("The least commission on a fill.")] = None
    sales_tax: Annotated[float | None, _account("Rate on sales, on top of commission.")] = None
    dividend_tax: Annotated[
        float | None, _account("Rate withheld from dividends.", "--dividend-tax", "--withholding")
    ] = None
    slippage: Annotated[float | None, _account("Rate by which prices move against you.")] = None
    volume_cap: Annotated[float | None, _account("The most of a day's volume, as a share.")] = None
    impact: Annotated[
        float | None, _account("Prices move by this × volatility × √(share of the volume).")
    ] = None
    volume_limit: Annotated[
        bool | None,
        _account("No fill exceeds its bar's volume (default).", "--volume-limit/--no-volume-limit"),
    ] = None
    price_limits: Annotated[
        bool | None,
        _account("No fill against a locked limit (default).", "--price-limits/--no-price-limits"),
    ] = None
    adjusted: Annotated[
        bool | None,
        _account("Show a Backtrader strategy split-adjusted prices.", "--adjusted/--no-adjusted"),
    ] = None
    cash_rate: Annotated[
        str | None, _account("What cash earns a year: 0.04, or a file of rates by date.")
    ] = None
    deposit: Annotated[float | None, _account("Added each month, or withdrawn if negative.")] = None
    benchmark: Annotated[
        str | None, _account("A ticker of the prices, which is then not traded, or a file.")
    ] = None
    start: Annotated[str | None, _account("The first day that may trade.")] = None
    end: Annotated[str | None, _account("The last day.")] = None
    allocation: Annotated[
        str | None, _account("How weights become lots: greedy.", "--allocation", "--method")
    ] = None
    cost_basis: Annotated[str | None, _account("Of realised gains: average.")] = None
    delist_after: Annotated[str | None, _account("Bars without prices: 60, or none.")] = None
    delist_recovery: Annotated[float | None, _account("Share of the last close paid: 1.")] = None
    engine: Annotated[str | None, _account("The driver, which changes no result: auto.")] = None

    def settings(self, reading: Reading) -> "Settings":
        from bt_robust.simulation import Settings

        return Settings().changed(**self.given(reading))

    def given(self, reading: Reading) -> dict[str, Any]:
        """The options that were given, with their files read."""
        from bt_robust.simulation.result.benchmark import Benchmark
        from bt_robust.trading.inputs import cash_rate_of

        given = _given(self)
        if self.cash_rate is not None:
            given["cash_rate"] = cash_rate_of(parsing.value(self.cash_rate), reading.options())
        if (
            self.benchmark is not None
            and Path(self.benchmark).suffix
            and Path(self.benchmark).is_file()
        ):
            given["benchmark"] = Benchmark.of(self.benchmark, reading.options())
        if self.lot_size is not None:
            given["lot_size"] = parsing.one_or_each("--lot-size", self.lot_size, "BBCA=100,*=1")
        if self.delist_after is not None:
            given["delist_after"] = parsing.value(self.delist_after)
        return given


@dataclass
class Model:
    """Parameters of strategies."""

    risk_aversion: Annotated[float | None, _strategy("γ: 5.")] = None
    objective: Annotated[str | None, _strategy("What is optimised: utility.")] = None
    target_return: Annotated[
        float | None, _strategy("Take the least risk that earns this a year in the worst case.")
    ] = None
    lookback: Annotated[str | None, _strategy("Returns to estimate from: 252, or such as 1y.")] = (
        None
    )
    rebalance: Annotated[str | None, _strategy("Or every N bars. By default monthly.")] = None
    fill: Annotated[str | None, _strategy("The latter is the deciding close.")] = None
    cost_aware: Annotated[
        bool | None, _strategy("Weigh trading costs in the objective.", "--cost-aware/--cost-blind")
    ] = None
    band: Annotated[float | None, _strategy("Skip changes of weight below this.")] = None
    tradable: Annotated[str | None, _strategy("The only tickers to trade: BBCA,BMRI.")] = None
    universe: Annotated[
        str | None, _strategy("A file of ticker, start, end. Only members are held.")
    ] = None
    max_loss: Annotated[
        float | None,
        _strategy("Hold cash so that the loss bound of a period is at most this: 0.03."),
    ] = None
    loss_confidence: Annotated[
        float | None, _strategy("The share of periods in which the loss bound holds: 0.95.")
    ] = None
    param: Annotated[list[str] | None, _strategy("Any other parameter, as NAME=VALUE.")] = None
    window: Annotated[str | None, _model("Returns in a moving window: 90, or such as 6m.")] = None
    resamples: Annotated[int | None, _model("Bootstrap resamples: 1000.")] = None
    alpha: Annotated[float | None, _model("Share of resamples outside the box: 0.05.")] = None
    scheme: Annotated[str | None, _model("How the bootstrap draws: iid.")] = None
    block_length: Annotated[str | None, _model("A number, or auto.")] = None
    sample_size: Annotated[int | None, _model("Rows in a resample; the study's is 40.")] = None
    seed: Annotated[int | None, _model("The seed of the bootstrap and of any draws: 0.")] = None
    radius: Annotated[float | None, _model("From 0, the estimate, to 1, the full box.")] = None
    budget: Annotated[float | None, _model("How many means may be at their worst.")] = None
    ellipsoid: Annotated[float | None, _model("Means within this many standard errors.")] = None
    diagonal_ellipsoid: Annotated[
        float | None, _model("The same with uncorrelated errors, which rewards spreading out.")
    ] = None
    forecasts: Annotated[
        str | None, _model("A file of yearly expected returns, on which the set is centred.")
    ] = None
    forecast_life: Annotated[str | None, _model("How long a forecast holds: 1y, or none.")] = None
    missing_forecasts: Annotated[str | None, _model("What a stock without one gets: estimate.")] = (
        None
    )
    risk_model: Annotated[
        str | None, _model("exponential:3m, factors:5, or a scikit-learn estimator such as OAS.")
    ] = None
    semidefinite: Annotated[
        bool | None,
        _model("Only valid covariances within the box.", "--semidefinite/--no-semidefinite"),
    ] = None
    max_weight: Annotated[float | None, _limits("The most in one stock.")] = None
    min_weight: Annotated[float | None, _limits("The least in a stock that is held.")] = None
    max_holdings: Annotated[int | None, _limits("The most stocks held.")] = None
    turnover: Annotated[float | None, _limits("The most sold at one rebalance.")] = None
    cash_share: Annotated[float | None, _limits("The share kept in cash.")] = None
    days_of_volume: Annotated[
        float | None, _limits("The most in one stock, in days of its usual volume.")
    ] = None
    bound: Annotated[list[str] | None, _limits("One stock's weight: BBCA=0.05:0.2.")] = None
    group: Annotated[list[str] | None, _limits("A group's weight: state=BBRI,BMRI=0:0.3.")] = None
    groups: Annotated[str | None, _limits("A file of ticker and sector, and maybe limit.")] = None
    group_limit: Annotated[
        str | None, _limits("The most in each of --groups: 0.3, or Energy=0.1,*=0.3.")
    ] = None
    max_volatility: Annotated[float | None, _limits("The most a year, in the worst case.")] = None
    benchmark_weights: Annotated[
        str | None, _limits("A file of ticker and weight, IBM=0.6,MSFT=0.4, or equal.")
    ] = None
    tracking_error: Annotated[
        float | None, _limits("The most a year against --benchmark-weights, in the worst case.")
    ] = None
    active_weight: Annotated[
        float | None, _limits("How far a weight may be from --benchmark-weights.")
    ] = None

    def params(self, specs: Sequence["StrategySpec"], reading: Reading) -> dict[str, Any]:
        """The parameters given. One that no strategy here has is left out, with a warning."""
        from bt_robust.cli import terminal
        from bt_robust.simulation.spec import with_tables_read

        given = {k: v for k, v in _given(self).items() if k not in ("param", "bound", "group")}
        for name in {"lookback", "window", "rebalance", "block_length", "forecast_life"} & set(
            given
        ):
            given[name] = parsing.value(given[name])
        if self.group_limit is not None:
            given["group_limit"] = parsing.one_or_each(
                "--group-limit", self.group_limit, "Energy=0.1,*=0.3"
            )
        if "=" in (self.benchmark_weights or "") and not Path(given["benchmark_weights"]).is_file():
            given["benchmark_weights"] = parsing.by_ticker(
                "--benchmark-weights", given["benchmark_weights"], "IBM=0.6,MSFT=0.4"
            )
        given = with_tables_read(given, specs, reading.options())
        if self.bound or self.group:
            given["constraints"] = self._constraints()
        for name in [name for name in given if not any(spec.accepts(name) for spec in specs)]:
            flag = "--bound or --group" if name == "constraints" else f"--{name.replace('_', '-')}"
            terminal.warn([f"{flag} does not apply to {', '.join(spec.name for spec in specs)}"])
            del given[name]
        others = (parsing.parameter("--param", text, "NAME=VALUE") for text in self.param or [])
        return given | {name: parsing.value(text) for name, text in others}

    def spec(self, strategy: str, reading: Reading) -> "StrategySpec":
        """One strategy, with these parameters and then its own."""
        from bt_robust.simulation import StrategySpec

        name, own = parsing.one_strategy(strategy)
        return StrategySpec.of(name, self.params([StrategySpec.of(name)], reading) | own)

    def _constraints(self) -> list[Any]:
        from bt_robust.optimize import Bounds, GroupLimit

        found: list[Any] = []
        for text in self.bound or []:
            ticker, limits = parsing.pair("--bound", text, example := "BBCA=0.05:0.2")
            low, high = parsing.span("--bound", limits, example)
            found.append(Bounds({ticker: low}, {ticker: high}))
        for text in self.group or []:
            name, rest = parsing.pair("--group", text, example := "state=BBRI,BMRI=0:0.3")
            members, _, limits = rest.rpartition("=")
            low, high = parsing.span("--group", limits if members else "", example)
            found.append(GroupLimit(name, parsing.names(members), low, high))
        return found


@dataclass
class Output:
    """Files to write."""

    report: Annotated[Path | None, _output("Write the HTML report to this file.")] = None
    csv: Annotated[Path | None, _output("Write the tables into this folder.")] = None

    def __post_init__(self) -> None:
        """Refuse a place that cannot be written before the work, and not after it."""
        if self.report is not None:
            check_report_path(self.report)
        if self.csv is not None and self.csv.is_file():
            raise SettingError(f"--csv takes a folder, and {self.csv} is a file")

    def write(self, result: Any, model: bool = True) -> None:
        from bt_robust.cli import terminal
        from bt_robust.report import write_csv, write_report

        if self.report is not None:
            write_report(result, self.report, COMMAND_LINE.get(), model)
            terminal.note(f"Wrote the report to {self.report}")
        if self.csv is not None:
            terminal.note(f"Wrote {len(write_csv(result, self.csv))} tables to {self.csv}")


@dataclass
class Running:
    """Where many runs go."""

    workers: Annotated[int | None, _running("Local processes; by default one a core.")] = None
    scheduler: Annotated[str | None, _running("The address of a Dask scheduler.")] = None
    cache: Annotated[Path | None, _running("Where finished runs are kept.")] = None
    resume: Annotated[bool, _running("Keep finished runs, and reuse them (default).")] = True

    @property
    def folder(self) -> Path:
        import platformdirs

        return self.cache or platformdirs.user_cache_path("bt-robust") / "sweeps"

    def runner(self, progress: Any, by_default: bool = True) -> "Runner":
        """Unless runs are kept ``by_default``, that takes a ``cache``."""
        from bt_robust.research.jobs.running import Runner

        kept = self.resume and (by_default or self.cache is not None)
        return Runner(self.workers, self.scheduler, self.folder if kept else None, progress)

    def tell(self, reused: int) -> None:
        from bt_robust.cli import terminal

        if reused:
            terminal.note(f"Reused {reused} finished runs from {self.folder}")


def check_report_path(path: Path) -> None:
    """A report may replace an earlier one, but never prices or an account."""
    if path.is_dir() or (path.exists() and path.suffix.lower() not in (".html", ".htm")):
        raise SettingError(f"{path} exists and is no HTML file; give the report another name")
