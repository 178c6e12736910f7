"""``replicate``: each of the study's tables beside ours."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bt_robust.allocation import allocate
from bt_robust.display import Brief
from bt_robust.errors import DataError
from bt_robust.market import Market, load_market
from bt_robust.market.load import Source
from bt_robust.market.yahoo.symbol_lists import STUDY_BANKS
from bt_robust.research.studies import facts
from bt_robust.research.studies.facts import PURCHASE, VALUATIONS, printed
from bt_robust.research.studies.result import Study, named
from bt_robust.research.studies.run import study
from bt_robust.serialization import plain
from bt_robust.uncertainty import Box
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

    It is :func:`study` with the study's dates, cash and conventions, beside the printed tables.
    """
    market = _banks(load_market(prices))
    run = partial(
        study,
        market,
        PURCHASE,
        value_on=VALUATIONS,
        study_conventions=True,
        lookback=market.dates.get_loc(PURCHASE),
        cash=facts.CAPITAL,
        seed=seed,
    )
    ours, in_full, totals = run(), run(sample_size=None), printed("totals")
    objectives = {
        "study": totals.loc["objective"],
        "ours": _as_printed(ours.objectives.T).loc["objective"],
        "246 rows": _as_printed(in_full.objectives.T).loc["objective"].filter(like="bootstrap"),
    }
    weights = _beside(study=printed("weights"), ours=_as_printed(ours.weights))
    exhibits = _bounds(ours.sets) | {
        "weights": Exhibit("Weights", weights, 5, (3, 5)),
        "objectives": Exhibit("Objective values", _rows(objectives).astype(float), 5, (3, 4)),
        **_purchases(ours),
    }
    names = ["moving-window", "bootstrap", "mean-variance"]
    curves = {
        gamma: ours.curves.xs(gamma, axis=1, level=1)[names]
        .iloc[1:]
        .set_axis(["moving window", *names[1:]], axis=1)
        for gamma in facts.RISK_AVERSIONS
    }
    return Replication(exhibits, curves)


def _as_printed(table: pd.DataFrame) -> pd.DataFrame:
    """The six portfolios that the study prints, under the names of its columns."""
    table = named(table).rename(columns=lambda name: name.removeprefix("moving-"))
    return table[printed("totals").columns].rename_axis(columns=None)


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
    theirs = printed("bounds")
    ours = theirs.copy()
    for (method, side), rows in theirs.groupby(level=["method", "bound"]):
        box = boxes["moving-window" if method == "window" else method]
        whole = getattr(box, f"cov_{side}")
        whole.loc["mean"] = getattr(box, f"mean_{side}")
        ours.loc[rows.index] = whole.loc[
            rows.index.get_level_values("of"), theirs.columns
        ].to_numpy()
    both = _beside(study=theirs, ours=ours).rename_axis(columns="stock")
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


def _purchases(result: Study) -> dict[str, Exhibit]:
    """The share counts, their cost, and their gains."""
    quoted, theirs, ours = printed("prices"), printed("shares"), _as_printed(result.shares)
    from_printed = facts.corrected_weights().apply(
        lambda each: allocate(each, quoted[PURCHASE], facts.CAPITAL, method="nearest").shares
    )
    shares = _beside(study=theirs, **{"its weights": from_printed}, ours=ours)
    costs = _rows({"study": quoted[PURCHASE] @ theirs, "ours": result.prices @ ours})
    exhibits = {
        "shares": Exhibit(f"Shares bought on {PURCHASE}", shares, 0, (3, 5)),
        "costs": Exhibit("Their cost, in rupiah", costs, 0, (6,)),
    }
    for day in VALUATIONS:
        gains = {
            "its prices": theirs.mul(quoted[day] - quoted[PURCHASE], axis=0) + 0.0,
            "corrected": result.gains_of(theirs, day),
            "ours": result.gains_of(ours, day),
        }
        sums = {"study": printed("totals").loc[f"gain_{day}"]}
        sums |= {source: table.sum() for source, table in gains.items()}
        stocks = _beside(study=gains["its prices"], corrected=gains["corrected"])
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
