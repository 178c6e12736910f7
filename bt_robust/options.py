"""Every option, declared once.

Keywords, flags, config keys, Backtrader's ``params``, sweeps, ``paper set`` and stored settings
all follow from this table. It imports nothing heavy, so that ``--help`` stays quick.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bt_robust import parsing, validate


@dataclass(frozen=True)
class Option:
    """One row of the table.

    An option sets the field of its own name in ``ReadOptions``, ``Settings``, ``Plan`` or a
    policy. With ``sets`` or ``adds`` it is a shorthand instead.

    Attributes:
        kind: The type of the flag's value. None means that the option has no flag.
        choices: The allowed values, separated by spaces.
        parse: Turns the flag's text into the value.
        sets: Paths of the fields that a shorthand sets, such as "costs.buy costs.sell".
        adds: The constraint class, or its method, that a shorthand calls with the value.
        needs: The option whose table ``adds`` takes before the value.
        table: The :class:`InputTable` class that reads the value from a file or from pandas.
        flags: Spellings of the flag, where the name with hyphens is not the only one.
        panel: The heading in ``--help``.
    """

    name: str
    kind: Any = None
    default: Any = None
    help: str = ""
    choices: str = ""
    parse: Callable[[str], Any] | None = None
    sets: str = ""
    adds: str = ""
    needs: str = ""
    table: str = ""
    flags: str = ""
    panel: str = ""

    @property
    def targets(self) -> list[list[str]]:
        """The path of each field that the option sets."""
        paths = "constraints" if self.adds else self.sets or self.name
        return [path.split(".") for path in paths.split()]

    @property
    def is_shorthand(self) -> bool:
        return self.targets != [[self.name]]


def _panel(name: str, *rows: Option) -> dict[str, Option]:
    return {row.name: replace(row, panel=name) for row in rows}


_value = partial(Option, kind=str, parse=parsing.value)

# fmt: off
READING = _panel(
    "Prices",
    Option("tickers", str, None, "Use only these tickers, separated by commas. By default, all."),
    Option("actions", str, None, "A file of corporate actions: date, ticker, action, value."),
    Option("date_order", str, None, "How to read a date such as 03/04/2024. By default it is "
           "detected.", "dmy mdy"),
    Option("decimal", str, None, "The file's decimal mark. By default it is detected.", ". ,"),
    Option("encoding", str, None, "The file's encoding, such as cp1252. By default it is "
           "detected."),
    Option("timezone", str, None, "The exchange's time zone, such as Asia/Jakarta, for times in "
           "UTC."),
    Option("price_basis", str, None, "What the closes are adjusted for. By default it is detected.",
           "as-traded split-adjusted adjusted"),
    Option("weekends", str, None, "What to do with rows on weekends. By default, stray ones are "
           "dropped.", "keep drop"),
    Option("columns", str, None, "The columns' names, such as close=Zamkniecie,date=Data. By "
           "default they are detected.",
           parse=parsing.columns),
    Option("values", str, None, "What the cells hold. Default: "
           "prices.", "prices returns percent gross"),
    Option("daily", bool, None, "Turn intraday bars into daily bars."),
)

SETTINGS = _panel(
    "Account",
    Option("market", str, None, "A preset. idx: cash of 1e9, lots of 100 and the usual fees. "
           "us: single shares.", "idx us"),
    Option("cash", float, 1_000_000.0, "The money at the start."),
    Option("holdings"),
    Option("lot_size", str, 1, "Shares in a lot: 100, 0.001, or BBCA=100,*=1.",
           parse=partial(parsing.one_or_each, "--lot-size", example="BBCA=100,*=1")),
    Option("costs"),
    Option("commission", float, 0.0, "The commission, as a fraction of each trade's value.",
           sets="costs.buy costs.sell"),
    Option("buy_commission", float, 0.0, "The commission on purchases. By default, "
           "--commission.", sets="costs.buy"),
    Option("sell_commission", float, 0.0, "The commission on sales. By default, "
           "--commission.", sets="costs.sell"),
    Option("min_fee", float, 0.0, "The minimum commission on a fill.", sets="costs.minimum"),
    Option("sales_tax", float, 0.0, "A tax on the value of each sale, on top of the commission.",
           sets="costs.sales_tax"),
    Option("dividend_tax", float, 0.0, "The tax that is withheld from dividends.",
           sets="costs.dividend_tax", flags="--dividend-tax --withholding"),
    Option("slippage", float, 0.0, "How much worse each fill is than the quoted price.",
           sets="costs.slippage"),
    Option("conversion_fee", float, 0.0, "The fee on trades and dividends in another currency.",
           sets="costs.conversion"),
    Option("volume_cap", float, None, "Fill at most this fraction of a day's volume.",
           sets="costs.volume_cap"),
    Option("impact", float, 0.0, "Market impact: a fill's price moves by this × volatility × "
           "√(order ÷ volume).",
           sets="costs.impact"),
    Option("volume_limit", bool, True, "No fill exceeds its bar's volume.",
           sets="costs.volume_limit"),
    Option("price_limits", bool, True, "Nothing fills against a locked price limit.",
           sets="costs.price_limits"),
    Option("adjusted", bool, False, "Show split-adjusted prices to a Backtrader strategy."),
    _value("cash_rate", default=0.0, table="CashRate",
           help="The annual rate that cash earns: 0.04, or a file of rates by date."),
    Option("deposit", float, 0.0, "Money added each month, or withdrawn if negative."),
    Option("shorts", bool, False, "Let a strategy of your own sell short."),
    Option("borrow_fee", str, 0.0, "The annual fee on short positions: 0.01, or GME=0.2,*=0.005.",
           parse=partial(parsing.one_or_each, "--borrow-fee", example="GME=0.2,*=0.005")),
    Option("loan_spread", float, 0.0, "The annual interest on a loan, on top of --cash-rate."),
    Option("maintenance_margin", float, 0.25, "Positions are cut if the account's value falls "
           "below this fraction of its gross exposure."),
    Option("no_short", str, None, "Tickers that cannot be sold short: BBCA,BMRI."),
    Option("currency", str, None, "The account's currency, such as EUR. Prices are converted."),
    Option("currencies", str, None, "What the prices are quoted in: USD, or VTI=USD,VOD.L=GBp. By "
           "default, as the source says.",
           parse=partial(parsing.one_or_each, "--currencies", example="VTI=USD,VOD.L=GBp")),
    Option("exchange_rates", str, None, "The exchange rates: a file with columns such as EURUSD, "
           "or yahoo.",
           table="ExchangeRates"),
    Option("benchmark", str, None, "An index to compare with: a file, or a ticker among the "
           "prices, which is then not traded.",
           table="Benchmark"),
    Option("start", str, None, "The first day on which to trade. By default, the first with a full "
           "lookback."),
    Option("end", str, None, "The last day of the run. By default, the last with prices."),
    Option("allocation", str, "greedy", "How weights are rounded to lots.", "greedy nearest exact",
           flags="--allocation --method"),
    Option("cost_basis", str, "average", "The cost basis of realised gains.", "average fifo"),
    Option("delisting"),
    _value("delist_after", default=60, sets="delisting.after",
           help="Pay a holding out after this many bars without a price, or none for never."),
    Option("delist_recovery", float, 1.0, "The fraction of its last close that a delisted holding "
           "pays out.",
           sets="delisting.recovery"),
    Option("engine", str, "auto", "Run on arrays or in Backtrader. The results are the "
           "same.", "auto arrays backtrader"),
)

PARAMETERS = _panel(
    "Strategy",
    Option("risk_aversion", float, 5.0, "How much risk is penalised. Higher is more cautious."),
    Option("objective", str, None, "What is optimised. By default, the utility.",
           "utility max-sharpe max-return min-risk min-cvar min-tracking-error"),
    Option("target_return", float, None, "Minimise risk at this annual worst-case return."),
    _value("lookback", default=252, help="The history to estimate from: bars, or such as 1y."),
    _value("rebalance", default="monthly", choices="daily weekly monthly quarterly yearly once",
           help="How often to rebalance. A number means every N bars."),
    Option("fill", str, "next-open", "Fill at the next open, or at the deciding close.",
           "next-open close"),
    Option("order_life", int, 5, "The bars for which an order that cannot fill may wait."),
    Option("cost_aware", bool, False, "Include trading costs in the objective.",
           flags="--cost-aware/--cost-blind"),
    Option("band", float, 0.0, "Leave a stock alone if its weight would change by less than this."),
    Option("tradable", str, None, "Trade only these tickers: BBCA,BMRI. By default, all."),
    Option("exclude", str, None, "Never buy these tickers, and sell them if held: BBCA,BMRI."),
    Option("drift", float, None, "Trade only if a weight is this far from its target: 0.05."),
    Option("buy_only", bool, False, "Sell nothing, except for withdrawals and limits on loss."),
    Option("weights", str, None, "For fixed-weights: VTI=60%,AGG=40%, or a file, which may have "
           "dates.", parse=partial(parsing.weights, option="--weights"), sets="weight_table",
           table="FixedWeights"),
    Option("risk_budgets", str, None, "For risk-parity, each stock's share of the risk: a file, or "
           "IBM=2,*=1.", parse=partial(parsing.weights, option="--risk-budgets"),
           table="RiskBudgets"),
    Option("weight_table", table="FixedWeights"),
    Option("universe", str, None, "A file of ticker, start, end. Only members are held.",
           table="Universe"),
    Option("max_loss", float, None, "Hold enough cash that the bound on the loss until the next "
           "rebalance is at most this."),
    Option("drawdown_limit", float, None, "Hold cash to stay within this fraction of the past "
           "year's highest value."),
    Option("loss_confidence", float, 0.95, "The fraction of periods in which the loss bound should "
           "hold."),
    Option("optimizer"),
) | _panel(
    "Screen",
    Option("screen"),
    Option("max_idle", int, 0, "A stock must have traded within this many bars.",
           sets="screen.max_idle"),
    Option("min_traded", float, 0.8, "A stock must have traded on this fraction of the lookback.",
           sets="screen.min_traded"),
    Option("min_moved", float, 0.3, "A stock's price must have moved on this fraction of the "
           "lookback.",
           sets="screen.min_moved"),
    _value("max_flat", default=20, sets="screen.max_flat",
           help="A stock's price must have moved within this many bars. none turns the test off."),
    Option("allow_stale", bool, False, "Admit prices that mostly stand still, or only bounce.",
           sets="screen.allow_stale"),
) | _panel(
    "Uncertainty set",
    _value("window", default=90, help="The length of a moving window: bars, or such as 6m."),
    Option("resamples", int, 1000, "The number of bootstrap resamples."),
    Option("alpha", float, 0.05, "The fraction of resamples outside the bounds: 0.05 gives 95% "
           "intervals."),
    Option("scheme", str, "iid", "How the bootstrap draws rows.", "iid moving circular stationary"),
    _value("block_length", help="The length of a bootstrap block, or auto. By default, the cube "
           "root of the lookback."),
    Option("sample_size", int, None, "The length of a resample. By default, the lookback. The "
           "study uses 40."),
    Option("seed", int, 0, "The seed of the bootstrap and of any draws."),
    Option("radius", float, 1.0, "The size of the box, from 0 (the estimate) to 1 (all of it)."),
    Option("budget", float, None, "How many stocks' means may be at their worst at once. By "
           "default, all."),
    Option("ball", float, None, "The size of a ball around the covariance, which rewards spreading "
           "out. Try 1. It replaces any box."),
    Option("ellipsoid", float, None, "Use an ellipsoid for the means, with a radius of this many "
           "standard errors."),
    Option("diagonal_ellipsoid", float, None, "As --ellipsoid, but with errors that are "
           "uncorrelated between stocks."),
    Option("forecasts", str, None, "Annual expected returns to centre the set on: a file of "
           "forecasts or of views, or residual-momentum.", table="Forecasts"),
    _value("forecast_life", default="1y", sets="forecasts.life",
           help="How long a forecast holds, or none for ever."),
    Option("missing_forecasts", str, "estimate", "What a stock without a forecast gets.",
           "estimate average", sets="forecasts.missing"),
    Option("risk_model", str, None, "The covariance estimate: exponential:3m, factors:5, or a "
           "scikit-learn estimator such as OAS."),
    Option("semidefinite", bool, False, "Admit only valid covariance matrices within the box."),
    Option("nominal", bool, False, "Use the point estimates, without the uncertainty set."),
) | _panel(
    "Constraints",
    Option("constraints", None, ()),
    Option("max_weight", float, None, "The maximum weight of a stock.", adds="Bounds.capped"),
    Option("weight_cap", float, 0.05, "The maximum weight under recommended, which is never "
           "below twice the equal weight."),
    Option("min_weight", float, None, "Hold at least this weight of a stock, or none of "
           "it.", adds="MinWeight"),
    Option("max_holdings", int, None, "The maximum number of stocks held.", adds="MaxHoldings"),
    Option("turnover", float, None, "Sell at most this fraction at a rebalance.", adds="Turnover"),
    Option("cash_share", float, None, "The fraction kept in cash.", adds="CashShare"),
    Option("leverage", float, None, "The maximum sum of absolute weights: 1.6 for 130/30. It "
           "allows short sales."),
    Option("net", float, None, "The sum of the weights under --leverage: 1 by default, or 0 for "
           "market-neutral."),
    Option("days_of_volume", float, None, "Hold at most this many days of a stock's usual volume.",
           adds="DaysOfVolume"),
    Option("groups", str, None, "A file of ticker and sector, with an optional column limit.",
           adds="Groups.read", table="Groups"),
    Option("group_limit", str, None, "The maximum weight of a group: 0.3, or Energy=0.1,*=0.3.",
           parse=partial(parsing.one_or_each, "--group-limit", example="Energy=0.1,*=0.3"),
           adds="Groups.limited", needs="groups"),
    Option("max_volatility", float, None, "The maximum annual volatility in the worst case.",
           adds="MaxVolatility"),
    Option("max_cvar", float, None, "The maximum CVaR of one bar in the worst case: 0.02 is 2% a "
           "day.", adds="MaxCVaR"),
    Option("cvar_confidence", float, None, "The confidence of min-cvar and --max-cvar. By default "
           "0.95."),
    Option("benchmark_weights", str, None, "A file of ticker and weight, which may have dates, "
           "IBM=0.6,MSFT=0.4, or equal.", parse=parsing.weights, adds="BenchmarkWeights.read",
           table="WeightTable"),
    Option("tracking_error", float, None, "The maximum annual tracking error in the worst case.",
           adds="TrackingError", needs="benchmark_weights"),
    Option("active_weight", float, None, "How far a weight may be from --benchmark-weights.",
           adds="ActiveWeights", needs="benchmark_weights"),
)

OPTIONS = READING | SETTINGS | PARAMETERS | _panel(
    "Command",
    Option("strategy", choices="moving-window bootstrap recommended robust-momentum "
           "mean-variance min-variance equal-weight fixed-weights risk-parity buy-and-hold robust"),
    Option("score", choices="sharpe sortino annual_return max_drawdown cvar"),
    Option("broker", choices="simulated manual alpaca"),
)
# fmt: on

DEFAULTS = {name: option.default for name, option in OPTIONS.items()}

RESERVED = frozenset(
    """market cash lot_size costs commission buy_commission sell_commission min_fee sales_tax
    slippage volume_cap start end allocation cost_basis delisting delist_after delist_recovery
    lookback rebalance fill order_life screen tradable cost_aware optimizer constraints band
    risk_aversion ellipsoid diagonal_ellipsoid radius budget semidefinite window resamples alpha
    scheme block_length sample_size seed weight_cap""".split()  # noqa: SIM905
)
"""The names that have always had their built-in meaning. This list never grows.

Every other name is newer than some user's class, which may keep it for a parameter of its own.
"""


def choices(name: str) -> tuple[str, ...]:
    """The values that an option allows."""
    return tuple(OPTIONS[name].choices.split())


def check_choice(name: str, value: Any) -> None:
    """Require one of an option's choices, or True or False for a switch."""
    validate.choice(name, value, choices(name) or (True, False))
