"""``replicate``: each of the study's tables beside ours."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bt_robust.allocation import allocate
from bt_robust.display import Brief
from bt_robust.errors import DataError
from bt_robust.market import Market, load_market
from bt_robust.market.load import Source
from bt_robust.market.yahoo.symbol_lists import STUDY_BANKS
from bt_robust.optimize import RobustOptimizer
from bt_robust.research.study import facts
from bt_robust.research.study.facts import PURCHASE, VALUATIONS, printed
from bt_robust.serialization import plain
from bt_robust.uncertainty import Bootstrap, Box, MovingWindow, Nominal
from bt_robust.validate import listing


@dataclass(frozen=True, eq=False, repr=False)
class Exhibit(Brief):
    """A table whose ``source`` level says whose each row is, and the errata that bear on it."""

    title: str
    table: pd.DataFrame
    decimals: int
    errata: tuple[int, ...]

    @property
    def notes(self) -> list[str]:
        return [f"Erratum {number}. {facts.ERRATA[number]}" for number in self.errata]


@dataclass(frozen=True, eq=False, repr=False)
class Replication(Brief):
    """``exhibits`` by name, and for each γ the ``curves`` of return since the purchase."""

    exhibits: dict[str, Exhibit]
    curves: dict[int, pd.DataFrame]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that :func:`write_csv` exports."""
        curves = pd.concat(self.curves, names=["risk_aversion"])
        return {name: exhibit.table for name, exhibit in self.exhibits.items()} | {"curves": curves}

    def to_dict(self) -> dict[str, Any]:
        """The tables and the errata as JSON data."""
        return dict(plain(self.tables() | {"errata": facts.ERRATA}))


def replicate(prices: Source, seed: int = 0) -> Replication:
    """Redo the study on prices of its 45 banks from 2022-03-25 to 2023-06-15.

    Like the study, it estimates from closes that are not adjusted for corporate actions.
    """
    market = _banks(load_market(prices))
    returns = market.close.loc[:PURCHASE].pct_change().iloc[1:]
    boxes = {
        "window": MovingWindow(90).estimate(returns),
        "bootstrap": Bootstrap(sample_size=40, seed=seed).estimate(returns),
        "full": Bootstrap(seed=seed).estimate(returns),
        "nominal": Nominal().estimate(returns),
    }
    solutions = {
        f"{method}_{gamma}": RobustOptimizer(box, gamma).solve(box)
        for method, box in boxes.items()
        for gamma in facts.RISK_AVERSIONS
    }
    all_weights = pd.DataFrame({name: found.weights for name, found in solutions.items()})
    objectives = pd.Series({name: found.objective for name, found in solutions.items()})
    totals = printed("totals")
    in_full = objectives.filter(like="full").rename(lambda name: name.replace("full", "bootstrap"))
    objective_rows = {"study": totals.loc["objective"], "ours": objectives, "246 rows": in_full}
    weights = all_weights[totals.columns]
    exhibits = _bounds(boxes) | {
        "weights": Exhibit("Weights", _beside(study=printed("weights"), ours=weights), 5, (3, 5)),
        "objectives": Exhibit("Objective values", _rows(objective_rows)[totals.columns], 5, (3, 4)),
        **_purchases(weights, market),
    }
    growth = (1 + market.returns.loc[pd.Timestamp(PURCHASE) + pd.Timedelta(days=1) :]).cumprod()
    names = {"window": "moving window", "bootstrap": "bootstrap", "nominal": "mean-variance"}
    curves = {
        gamma: pd.DataFrame(
            {n: growth @ all_weights[f"{key}_{gamma}"] - 1 for key, n in names.items()}
        )
        for gamma in facts.RISK_AVERSIONS
    }
    return Replication(exhibits, curves)


def _banks(market: Market) -> Market:
    """The study's banks and dates, with closes and splits only: it knows no halts or dividends."""
    names = {ticker.upper().removesuffix(".JK"): ticker for ticker in market.tickers}
    banks = STUDY_BANKS.split()
    if missing := [bank for bank in banks if bank not in names]:
        raise DataError(
            f"the study needs its 45 banks, and there are no prices for {listing(missing)}"
        )
    span, theirs = slice(facts.FIRST_CLOSE, facts.LAST_PLOTTED), [names[bank] for bank in banks]
    close = market.close[theirs].ffill().loc[span]
    needed = (facts.FIRST_CLOSE, PURCHASE, *VALUATIONS, facts.LAST_PLOTTED)
    if absent := [day for day in needed if day not in close.index]:
        raise DataError(
            f"the study needs prices from {needed[0]} to {needed[-1]}, and {absent[0]} has none"
        )
    if len(late := close.columns[close.isna().any()]):
        raise DataError(f"the prices of {listing(late)} start after {facts.FIRST_CLOSE}")
    tables = {"close": close.to_numpy(), "splits": market.splits.loc[span, theirs].to_numpy()}
    return Market.from_arrays(close.index, banks, tables)


def _bounds(boxes: dict[str, Box]) -> dict[str, Exhibit]:
    study = printed("bounds")
    ours = study.copy()
    for (method, side), rows in study.groupby(level=["method", "bound"]):
        whole = getattr(boxes[method], f"cov_{side}")
        whole.loc["mean"] = getattr(boxes[method], f"mean_{side}")
        ours.loc[rows.index] = whole.loc[
            rows.index.get_level_values("of"), study.columns
        ].to_numpy()
    both = _beside(study=study, ours=ours).rename_axis(columns="stock")
    covariances = both.drop("mean", level="of")
    return {
        "mean_bounds": Exhibit("Bounds on the means", both.xs("mean", level="of"), 5, (1, 3)),
        "window_covariance_bounds": Exhibit(
            "Bounds on the covariances: moving window", covariances.xs("window"), 5, (2,)
        ),
        "bootstrap_covariance_bounds": Exhibit(
            "Bounds on the covariances: bootstrap", covariances.xs("bootstrap"), 5, (3,)
        ),
    }


def _purchases(weights: pd.DataFrame, market: Market) -> dict[str, Exhibit]:
    """The share counts, their cost, and their gains."""
    from bt_robust.research.study.purchase import gains_of  # it loads Backtrader

    quoted, study = printed("prices"), printed("shares")
    # The study counts shares as they were after BMRI's split.
    later = market.splits.loc[pd.Timestamp(PURCHASE) + pd.Timedelta(days=1) :].prod()
    price = market.close.loc[PURCHASE] / later

    def bought(table: pd.DataFrame, at: pd.Series) -> pd.DataFrame:
        return table.apply(lambda each: allocate(each, at, facts.CAPITAL, method="nearest").shares)

    ours, from_printed = bought(weights, price), bought(facts.corrected_weights(), quoted[PURCHASE])
    shares = _beside(study=study, **{"its weights": from_printed}, ours=ours)
    costs = _rows({"study": quoted[PURCHASE] @ study, "ours": price @ ours})
    as_printed = Market.from_arrays(quoted.columns, quoted.index, {"close": quoted.T.to_numpy()})
    since = market.between(PURCHASE)
    gains = {
        "its prices": gains_of(as_printed, study),
        "corrected": gains_of(since, study.div(later[study.index], axis=0)),
        "ours": gains_of(since, ours.div(later, axis=0)),
    }
    exhibits = {
        "shares": Exhibit(f"Shares bought on {PURCHASE}", shares, 0, (3, 5)),
        "costs": Exhibit("Their cost, in rupiah", costs, 0, (6,)),
    }
    for day in VALUATIONS:
        by_stock = {source: found[day] for source, found in gains.items()}
        sums = {"study": printed("totals").loc[f"gain_{day}"]}
        sums |= {source: table.sum() for source, table in by_stock.items()}
        stocks = _beside(study=by_stock["its prices"], corrected=by_stock["corrected"])
        table = pd.concat([stocks, pd.concat({"total": _rows(sums)}, names=["ticker"])])
        errata = (7, 8) if day == VALUATIONS[0] else (7,)
        exhibits[f"gains_{day}"] = Exhibit(f"Capital gain on {day}, in rupiah", table, 0, errata)
    return exhibits


def _rows(rows: dict[str, pd.Series]) -> pd.DataFrame:
    return pd.concat(rows, axis=1).T.rename_axis("source")


def _beside(**tables: pd.DataFrame) -> pd.DataFrame:
    """Interleave tables row by row, leaving out the rows that are zero in all of them."""
    first, *others = tables.values()
    index = first.index
    for table in others:
        index = index.union(table.index, sort=False).set_names(first.index.names)
    filled = {source: table.reindex(index, fill_value=0) for source, table in tables.items()}
    index = index[sum(table.abs().sum(axis=1) for table in filled.values()) > 0]
    stacked = pd.concat({s: t.loc[index] for s, t in filled.items()}, names=["source"])
    order = [block * len(index) + row for row in range(len(index)) for block in range(len(tables))]
    return stacked.iloc[order].reorder_levels([*range(1, stacked.index.nlevels), 0])
