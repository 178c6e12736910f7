"""An outlook for people. The terminal, notebooks and the report share it."""

import pandas as pd

from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, points, table, words
from bt_robust.report.formatting import money
from bt_robust.research import Outlook
from bt_robust.validate import listing

_SHOWN_YEARS = (1, 2, 3, 5, 10, 15, 20, 25, 30, 40, 50, 75)
REPLAYED = (
    "Each row buys today's weights at the first close, and holds them to the last. The change is "
    "that return on today's value. Cash earns nothing."
)


def title(outlook: Outlook) -> str:
    whose = f"the weights of {outlook.strategy.name}" if outlook.strategy else "your holdings"
    return f"The outlook for {whose}"


def _chance(share: float) -> str:
    """A share of the paths. The draws cannot show that anything is certain."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _rounded(amount: float) -> float:
    """To three significant digits, since the draws support no more."""
    return round(float(f"{amount:.3g}"), 2)


def headline(outlook: Outlook) -> list[str]:
    """The range at the end, and then its terms and its chances."""
    final, question, deposit = outlook.final, outlook.question, outlook.settings.deposit
    currency = outlook.market.currency

    def amount(value: float) -> str:
        return money(value, currency).replace(".00", "")

    low, middle, high = (amount(_rounded(final[name])) for name in ("p5", "median", "p95"))
    years = f"{question.years:g} year{'' if question.years == 1 else 's'}"
    first = f"In {years}, the 90% range is {low} to {high}, and the median is {middle}."
    flow = f", and {'adds' if deposit > 0 else 'withdraws'} {amount(abs(deposit))} a month"
    today = f"The portfolio starts at {amount(outlook.value)} on {outlook.date}"
    parts = [f"{today}{flow if deposit else ''}."]
    if question.inflation:
        parts.append(f"Amounts are in today's money, at {question.inflation:.1%} inflation.")
    chances = {
        "goal_chance": f"ending with at least {amount(question.goal or 0)}",
        "loss_chance": f"ending below the {amount(final['paid_in'])} paid in",
        "run_out_chance": "running out of money",
    }
    parts += [f"The chance of {chances[k]} is {_chance(final[k])}." for k in _chances(outlook)]
    return [first, " ".join(parts)]


def _chances(outlook: Outlook) -> list[str]:
    """The columns of chances that mean something for this question."""
    withdraws = outlook.settings.deposit < 0
    wanted = {
        "goal_chance": outlook.question.goal is not None,
        "loss_chance": not withdraws,
        "run_out_chance": withdraws or outlook.final["run_out_chance"] > 0,
    }
    return [name for name, shown in wanted.items() if shown]


def range_table(outlook: Outlook) -> pd.DataFrame:
    """The range after some years, and at the end."""
    last = outlook.question.months
    steps = [*(12 * years for years in _SHOWN_YEARS if 12 * years < last), last]
    rows = outlook.range.iloc[steps]
    shown = rows[["p5", "median", "p95"]].map(_rounded)
    if outlook.settings.deposit > 0:
        shown["paid_in"] = rows["paid_in"]
    shown[_chances(outlook)] = rows[_chances(outlook)].map(_chance)
    return shown.set_axis(pd.Index([f"{step / 12:.3g}" for step in steps], name="years"))


def basis(outlook: Outlook) -> str:
    """What the range is drawn from."""
    history, question = outlook.history, outlook.question
    centre = question.annual_return
    return (
        f"The range comes from {question.paths:,} paths, drawn in blocks from the "
        f"{history['months']} months between {history['start']} and {history['end']}. In those "
        f"months today's weights returned {history['annual_return']:z.1%} a year, with a "
        f"volatility of {history['volatility']:.1%}. "
        + ("" if centre is None else f"The range is centred on your {centre:.1%} a year instead. ")
        + "It is widened because the true mean return is uncertain. One outcome in twenty should "
        "fall below it, and one in twenty above it."
    )


def past_tables(outlook: Outlook) -> dict[str, pd.DataFrame]:
    """The replayed periods, by title. Stocks without prices in a period are named beside it."""
    months, years, named = outlook.worst_months, outlook.worst_years, outlook.named_dates
    found = {
        "The worst months": _past(months, months["end"].dt.strftime("%b %Y"), "month"),
        "The worst years": _past(years, years["end"].dt.strftime("%b %Y"), "12 months to"),
        "Named dates": _past(named, named.index, "period", dated=True),
    }
    return {name: rows for name, rows in found.items() if len(rows)}


def _past(periods: pd.DataFrame, labels: pd.Index, name: str, dated: bool = False) -> pd.DataFrame:
    shown = periods[["return", "amount", *(["start", "end"] if dated else [])]].copy()
    shown["amount"] = shown["amount"].round()
    if (periods["covered"] < 1).any():
        shown["no_prices_for"] = [
            f"{listing(missing, 3)} ({1 - covered:.0%})" if missing else ""
            for missing, covered in zip(periods["missing"], periods["covered"], strict=True)
        ]
    return shown.rename(columns={"amount": "change"}).set_axis(pd.Index(labels, name=name))


def replay_key(outlook: Outlook) -> str:
    """How to read the :func:`past_tables`."""
    if not any("no_prices_for" in rows for rows in past_tables(outlook).values()):
        return REPLAYED
    return (
        f"{REPLAYED} Where a stock had no prices, the other holdings share its weight. If over "
        "half of the weight had none, there is no figure."
    )


def weights_table(outlook: Outlook) -> pd.DataFrame:
    """The portfolio, with any cash last."""
    weights = outlook.weights.copy()
    if abs(cash := 1 - weights.sum()) > 5e-5:
        weights["(cash)"] = cash
    return weights.to_frame().assign(value=weights * outlook.value)


def fan_chart(outlook: Outlook) -> charts.Figure:
    """The range over time."""
    marks = pd.DataFrame(index=outlook.range.index)
    if outlook.settings.deposit >= 0:
        marks["Paid in"] = outlook.range["paid_in"]
    if outlook.question.goal is not None:
        marks["Goal"] = outlook.question.goal
    unit = outlook.market.currency
    label = "Value" + (f" in {unit}" if unit else "")
    label += ", at today's prices" if outlook.question.inflation else ""
    return charts.fan(outlook.range, marks, label)


def of_outlook(outlook: Outlook) -> list[Section]:
    """The report's sections."""
    ahead = [chart(fan_chart(outlook)), table(range_table(outlook)), words(basis(outlook))]
    past = [words(replay_key(outlook))]
    for name, rows in past_tables(outlook).items():
        past += [("heading", name), table(rows)]
    return [
        Section("The range ahead", ahead, link="Range"),
        Section("What the range leaves out", [points(outlook.leaves_out)], link="Left out"),
        Section("Today's weights in the past", past, link="Past"),
        Section("The portfolio", [table(weights_table(outlook))], link="Portfolio"),
    ]
