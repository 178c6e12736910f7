"""The groups of options that commands share. An option that is left out is None."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bt_robust import parsing
from bt_robust.cli.registration import COMMAND_LINE
from bt_robust.errors import SettingError
from bt_robust.options import PARAMETERS, READING, SETTINGS, Option

if TYPE_CHECKING:
    from bt_robust.market import Market, ReadOptions
    from bt_robust.research.jobs.running import Runner
    from bt_robust.simulation import Settings, StrategySpec


def option(text: str, *names: str, panel: str | None = None, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


_output, _running = (partial(option, panel=name, show_default=False) for name in ("Output", "Runs"))

Prices = Annotated[
    str,
    typer.Argument(
        metavar="PRICES",
        help="A file or a folder of prices, demo, or yahoo:AAPL,MSFT.",
        show_default=False,
    ),
]
STRATEGIES = "A name, or FILE:Class for your own. Parameters may follow: bootstrap,radius=0.5."
Strategy = Annotated[str, option(STRATEGIES)]
FORMATS = "Its ending chooses a web page (.html), a workbook (.xlsx) or LaTeX tables (.tex)."
CSV = Annotated[Path | None, _output("Write the tables as CSV files into this folder.")]
Holdings = Annotated[
    str | None,
    option("The shares held at the start: a file, or BBCA=500,BMRI=200@4100 with the price paid."),
]


def _flag(row: Option) -> Any:
    """The Typer annotation for a row of the table of options."""
    name = row.name.replace("_", "-")
    flags = row.flags.split() or ([f"--{name}/--no-{name}"] if row.kind is bool else [])
    return Annotated[row.kind | None, option(row.help, *flags, panel=row.panel)]


def flags_of(rows: Iterable[Option]) -> Any:
    """A dataclass with a field for each row that has a flag."""
    rows = [row for row in rows if row.kind is not None]
    members = [(row.name, _flag(row), None) for row in rows]
    return dataclasses.make_dataclass("Flags", members, namespace={"rows": rows})


def given_in(group: Any) -> dict[str, Any]:
    """The values of the flags that were given."""
    texts = ((row, text) for row in group.rows if (text := getattr(group, row.name)) is not None)
    return {row.name: row.parse(text) if row.parse else text for row, text in texts}


_MORE = (
    Option(
        "param",
        list[str],
        None,
        "A parameter of your own strategy, as NAME=VALUE. Repeat it for more.",
        panel="Strategy",
    ),
    Option(
        "bound",
        list[str],
        None,
        "The lowest and highest weight of one stock: BBCA=0.05:0.2.",
        panel="Constraints",
    ),
    Option(
        "group",
        list[str],
        None,
        "The lowest and highest weight of a group: state=BBRI,BMRI=0:0.3.",
        panel="Constraints",
    ),
)
_ReadingFlags: Any = flags_of(READING.values())
_AccountFlags: Any = flags_of(SETTINGS.values())
_ModelFlags: Any = flags_of([*PARAMETERS.values(), *_MORE])


class Reading(_ReadingFlags):
    """How to read the prices."""

    def options(self) -> "ReadOptions":
        from bt_robust.market import ReadOptions

        return ReadOptions(**{k: v for k, v in given_in(self).items() if k != "tickers"})

    def chosen(self) -> list[str]:
        return parsing.names(self.tickers or "")

    def market(
        self,
        prices: str,
        label: str | None = "Data",
        benchmark: Any = None,
        run_from: Any = None,
        converts: bool = False,
    ) -> "Market":
        """Load the prices with any ``benchmark`` among them. The data checks go by ``label``.

        ``converts`` says that the run has a currency, so that prices in pence need no warning.
        """
        from bt_robust.cli import terminal
        from bt_robust.market.findings import summarise
        from bt_robust.market.load import open_prices

        def fetched(symbol: str) -> None:
            terminal.note(f"Fetched {symbol}")

        if benchmark is None:
            market = open_prices(prices, self.options(), self.chosen(), fetched, run_from=run_from)
        else:
            from bt_robust.simulation.result.benchmark import chosen_of

            market = chosen_of(
                open_prices(prices, self.options(), None, fetched, run_from=run_from),
                self.chosen(),
                benchmark,
            )
        # A run warns of mixed currencies itself, unless it converts them.
        hidden = ("mixed-currencies", "minor-unit") if converts else ("mixed-currencies",)
        findings = [each for each in market.findings if each.kind not in hidden]
        if label and findings:
            terminal.warn(summarise(findings), label)
            terminal.warn(["bt-robust check shows these in full"], "Data")
        return market

    def market_for(
        self, prices: str, settings: "Settings", label: str | None = "Data", date: Any = None
    ) -> "Market":
        """The prices of a run with these settings, or of a decision on a ``date``."""
        first = date or settings.start or settings.end
        return self.market(prices, label, settings.benchmark, first, bool(settings.currency))


class Account(_AccountFlags):
    """The settings."""

    def settings(self, reading: Reading, holdings: str | None = None) -> "Settings":
        from bt_robust.simulation import Settings

        held = {"holdings": parsing.holdings(holdings)} if holdings else {}
        return Settings().changed(**self.given(reading), **held)

    def given(self, reading: Reading) -> dict[str, Any]:
        """The options that were given, with their files read."""
        from bt_robust.inputs.table import read_tables

        import_module("bt_robust.simulation")  # it defines the tables
        return read_tables(given_in(self), reading.options())


class Model(_ModelFlags):
    """The parameters of strategies."""

    def params(self, specs: Sequence["StrategySpec"], reading: Reading) -> dict[str, Any]:
        """The parameters given. One that no strategy here has is left out, with a warning."""
        from bt_robust.cli import terminal
        from bt_robust.simulation.spec import with_tables_read

        given = {name: value for name, value in given_in(self).items() if name in PARAMETERS}
        given = with_tables_read(given, specs, reading.options())
        if self.bound or self.group:
            given["constraints"] = self._constraints()
        for name in [name for name in given if not any(spec.accepts(name) for spec in specs)]:
            flag = "--bound or --group" if name == "constraints" else f"--{name.replace('_', '-')}"
            terminal.warn([f"{flag} does not apply to {', '.join(spec.name for spec in specs)}"])
            del given[name]
        others = (parsing.parameter("--param", text, "NAME=VALUE") for text in self.param or [])
        return given | {name: parsing.setting(name, text) for name, text in others}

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

    report: Annotated[Path | None, _output(f"Write a report. {FORMATS}")] = None
    csv: CSV = None

    def __post_init__(self) -> None:
        """Refuse a place that cannot be written before the work, and not after it."""
        if self.report is not None:
            from bt_robust.report.writing import check_report_path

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
            terminal.note(f"Wrote {len(write_csv(result, self.csv, model))} tables to {self.csv}")


@dataclass
class Running:
    """Where many runs go."""

    workers: Annotated[
        int | None, _running("The number of local processes. By default, one for each core.")
    ] = None
    scheduler: Annotated[
        str | None, _running("Run on a Dask cluster, whose scheduler has this address.")
    ] = None
    cache: Annotated[
        Path | None, _running("The folder that keeps finished runs. By default, the user's cache.")
    ] = None
    resume: Annotated[bool, _running("Keep finished runs, and reuse them next time.")] = True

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
