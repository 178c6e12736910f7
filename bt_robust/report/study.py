"""A study for people. The terminal, notebooks and the report share it."""

import math

import pandas as pd

from bt_robust import durations
from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, points, table, words
from bt_robust.report.formatting import counted, money, title
from bt_robust.research import Replication, Study
from bt_robust.research.studies.repeats import FEWEST
from bt_robust.research.studies.result import named
from bt_robust.validate import listing

SHOWN_COVARIANCES = 8


def heading(study: Study) -> str:
    return f"The study's method on {counted(len(study.weights), 'stock')}, bought on {study.date}"


def basis(study: Study) -> str:
    """What the estimates come from."""
    method, returns = study.method, study.returns
    adjusted = "not adjusted" if method.study_conventions else "adjusted"
    rows = method.bootstrap.sample_size or len(returns)
    return (
        f"The estimates use {len(returns)} returns from {returns.index[0].date()}, {adjusted} for "
        f"corporate actions. A moving window has {durations.words(method.window.window)}. The "
        f"bootstrap draws {method.bootstrap.resamples:,} resamples of {rows} returns. Each "
        f"portfolio has {money(study.settings.cash, study.market.currency)}, and pays no costs."
    )


def _name(method: str, gamma: float) -> str:
    return f"{method} at γ = {gamma:g}"


def findings(study: Study) -> list[str]:
    """The best and the worst portfolio on each date, and how far that carries."""
    lines = []
    for day, average in study.valuations["average_stock"].items():
        returns = study.totals["return"].xs(day).dropna().round(9)
        line = f"By {day}, the average stock had {'fallen' if average < 0 else 'risen'} "
        line += f"{abs(average):.1%}."
        for word, level in (("highest", returns.max()), ("lowest", returns.min())):
            if len(tied := returns.index[returns == level]):
                more = f" and {len(tied) - 1} more" if len(tied) > 1 else ""
                line += f" The {word} return was {level:z.1%} ({_name(*tied[0])}{more})."
        lines.append(line)
    if study.hindsight:
        averages = study.valuations["average_stock"]
        line = "These dates are hindsight: the average stock stood highest and lowest on them."
        if averages.min() >= 0 or averages.max() <= 0:
            side = "below" if averages.min() >= 0 else "above"
            line += f" It never closed {side} its purchase price."
        lines.append(line)
    if study.ranking is not None:
        return lines + _on_ranking(study, study.ranking)
    caveat = "One purchase date cannot show which method is better. --repeat tries many."
    return [*lines, caveat] if lines else lines


def _on_ranking(study: Study, ranking: pd.DataFrame) -> list[str]:
    """The tests at the several risk aversions share one level of 5%, by Bonferroni's rule."""
    dates, gammas = _purchases(study), study.method.risk_aversions
    lines = []
    for gamma in gammas:
        rows = ranking.xs(gamma)
        ranks, p = rows["mean_rank"], rows["p_value"].iloc[0]
        if ranks.nunique() == 1:
            lines.append(f"At γ = {gamma:g}, the methods tied over {dates} purchase dates.")
            continue
        test = f"Fewer than {FEWEST} dates are too few for a test."
        if not math.isnan(p):
            differ = "At least two of the methods rank differently beyond luck"
            test = f"{differ if p < 0.05 / len(gammas) else 'The order may be luck'} (p = {p:.3f})."
        lines.append(
            f"At γ = {gamma:g}, {' and '.join(ranks.index[ranks == ranks.min()])} had the best "
            f"mean rank over {dates} purchase dates, {ranks.min():.2f}. {test}"
        )
    return lines


def _purchases(study: Study) -> int:
    assert study.repeats is not None
    return len(study.repeats.index.unique("date"))


def by_name(portfolios: pd.DataFrame) -> pd.DataFrame:
    return named(portfolios, "{} γ={:g}")


def _across(rows: pd.DataFrame, total: str = "") -> pd.DataFrame:
    """The stocks that have a figure, by portfolios, with any row of sums."""
    shown = by_name(rows[rows.abs().max(axis=1) > 0])
    if total:
        shown = pd.concat([shown, shown.sum().to_frame(total).T])
    return shown.rename_axis(index="ticker", columns="portfolio")


def results(study: Study) -> list[Section]:
    """A section for each table of results. The terminal prints these too."""
    held, cents = study.held, 0 if study.settings.cash >= 1e4 else 2
    objectives = study.objectives.drop(columns="status")
    key = "The objective is γ/2 × worst variance − worst mean, per bar. Lower is better within "
    key += "one method. Between methods, a lower value only means a less pessimistic set."
    if local := [_name(*each) for each in study.objectives.query("status != 'optimal'").index]:
        key += f" These are the best found, and not proven optimal: {listing(local, 4)}."
    shares = _across(study.shares.loc[held])
    shares["Price"] = study.prices.map("{:,.2f}".format)
    counted_late = " Shares and prices are adjusted for the splits up to the end of the plots."
    bought = f"Shares are rounded to lots by the {study.settings.allocation} rule."
    bought += counted_late if study.method.study_conventions else ""
    found = [
        Section("Weights", [table(_across(study.weights.loc[held]), 4)]),
        Section("Objective values", [table(objectives, 6), words(key)], link="Objectives"),
        Section(f"Shares bought on {study.date}", [table(shares), words(bought)], link="Shares"),
    ]
    for day, gains in study.gains.items():
        totals = study.totals.xs(day)
        totals = totals if totals["dividends"].any() else totals.drop(columns="dividends")
        blocks = [table(totals), words("The capital gain by stock:")]
        blocks.append(table(_across(gains.loc[held], "Total"), cents))
        found.append(Section(f"Capital gain on {day}", blocks, link=str(day)))
    if study.ranking is not None:
        key = (
            f"Means over {_purchases(study)} holding periods that do not overlap. The return is "
            "that of one period, and the volatility is annualised. Ranks are by return. The "
            "p-value is that of Friedman's test that the methods rank alike. It counts as "
            f"evidence below {0.05 / len(study.method.risk_aversions):.3g}, which is 0.05 over "
            "the number of risk aversions."
        )
        ranking = study.ranking.drop(columns="objective")
        found.append(
            Section("Does the ranking hold?", [table(ranking), words(key)], link="Ranking")
        )
    if study.left_out:
        reasons = pd.Series(study.left_out).rename_axis("ticker").to_frame("reason")
        found.append(Section("Stocks left out", [table(reasons)], link="Left out"))
    return found


def mean_bounds(study: Study) -> Section:
    return Section("Bounds on the mean return per bar", [table(study.mean_bounds, 5)], link="Means")


def return_chart(curves: pd.DataFrame) -> charts.Figure:
    return charts.lines(curves, "Return", tickformat=".1~%", hoverformat=".2%")


def _plot(gamma: float, curves: pd.DataFrame) -> Section:
    name = f"γ = {gamma:g}"
    return Section(f"Return since the purchase, {name}", [chart(return_chart(curves))], link=name)


def of_study(study: Study) -> list[Section]:
    """The plots, the results, and the bounds that led to them."""
    gammas = study.method.risk_aversions if len(study.curves) > 1 else ()
    plots = [_plot(gamma, study.curves.xs(gamma, axis=1, level=1)) for gamma in gammas]
    cut = f"These are the {SHOWN_COVARIANCES} stocks with the largest weights."
    covariances = [
        Section(
            f"Bounds on the covariances per bar: {name}",
            [table(study.covariance_bounds(name, SHOWN_COVARIANCES), 6)]
            + ([words(cut)] if len(study.weights) > SHOWN_COVARIANCES else []),
            folded=True,
        )
        for name in ("moving-window", "bootstrap")
    ]
    return [*plots, *results(study), mean_bounds(study), *covariances]


def of_replication(replication: Replication) -> list[Section]:
    """The study's three plots, and its tables beside ours."""
    return [_plot(*each) for each in replication.curves.items()] + [
        Section(
            exhibit.title,
            [points(exhibit.notes), table(exhibit.table, exhibit.decimals)],
            link=title(name),
        )
        for name, exhibit in replication.exhibits.items()
    ]
