"""Following a source that has changed its past: its actions, its scale, and bars that came late.

- A rescaled adjusted close is booked as a dividend or a split, with no warning. A simulated account
  gets the dividend as untaxed shares, as a backtest on that series does.
- If a source stops listing a stock's actions altogether, the booked ones stay, with a warning. One
  lone dividend counts as withdrawn.
- Any other restated price is reported once, and the stored price stays.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bt_robust.errors import StalePricesError
from bt_robust.market import Market
from bt_robust.market.actions.basis import later_product
from bt_robust.market.model import NEUTRAL, PRICES
from bt_robust.market.reading.columns.names import field_of
from bt_robust.paper.corrections import rescaling
from bt_robust.paper.storage.store import Store

ACTIONS = {"splits": "split", "rights": "rights issue", "dividends": "dividend"}


@dataclass
class Review:
    """What changed in one stock. ``settled`` is False if that needs a bar which is still to come.

    ``corrected`` and ``routine`` say what the books must follow, and ``warnings`` what they do not.
    """

    ticker: str
    corrected: list[str] = field(default_factory=list)
    routine: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settled: bool = True


class Reviewer:
    """Brings the stored rows of stocks into line with ``market``. No stored price is changed.

    The account's last close is ``last``, and any new bars are stored already. With ``accept``,
    closes on quite another scale are let in.
    """

    def __init__(self, store: Store, market: Market, last: pd.Timestamp, accept: bool) -> None:
        self.store, self.market, self.last, self.accept = store, market, last, accept
        setup, self.bars = store.setup, store.prices.dates()
        self.start, self.simulated = pd.Timestamp(setup.settings.start), setup.broker == "simulated"
        fields = {used for use in market.columns for used in use.used.values()}
        self.of_returns = setup.reading.of_returns  # their level means nothing
        self.adjusted_only = self.of_returns or any(
            field_of(name) == "adj_close" and used == "close"
            for use in market.columns
            for name, used in use.used.items()
        )
        self.implied = "adj_close" in fields and "dividends" not in fields

    def review(self, ticker: str) -> Review:
        found, ours = Review(ticker), self.store.prices.rows(ticker)
        whole = pd.DataFrame({name: getattr(self.market, name)[ticker] for name in NEUTRAL})
        source = whole[whole["close"].notna()].loc[: self.bars[-1]]
        priced = ours[ours["close"].notna()]
        late = source.index.intersection(self.bars).difference(priced.index)
        added = source.loc[late].assign(splits=1.0, rights=1.0, dividends=0.0, rescaled=1.0)
        rows = pd.concat([priced, added]).sort_index()
        if len(source) and len(rows):
            common = priced.loc[: self.last].index.intersection(source.index)
            listed = _listed(source, rows.index)
            steps = self._steps(rows, source.loc[common], listed, found)
            if not found.settled:
                return found
            known = rows["rescaled"]
            rows["rescaled"] = (known * steps).mask(rescaling.undoes(steps, known), 1.0)
            scale = pd.Series(later_product(rows["rescaled"].to_numpy()), rows.index)[late]
            rows.loc[late, list(PRICES)] = rows.loc[late, list(PRICES)].mul(scale, axis=0)
            rows["seen"] = source["close"].reindex(rows.index).fillna(rows["seen"])
            rows["seen"] = rows["seen"].mask(rows["seen"] == rows["close"])
            self._follow_actions(rows, listed, whole, (steps != 1) | (known != 1), found)
            found.routine += [
                f"the closes before {day.date()} were rescaled by {1 / step:.6g}"
                for day, step in steps[steps != 1].items()
            ]
        if len(missed := late[late >= self.start]):
            found.routine.append(f"{len(missed)} bars came late, the last of {missed[-1].date()}")
        self.store.prices.replace_rows(ticker, self._with_delisting(rows, ours, whole, found))
        return found

    def _steps(
        self, rows: pd.DataFrame, source: pd.DataFrame, listed: pd.DataFrame, found: Review
    ) -> pd.Series:
        """By row, the factor by which the ``source`` has just divided all closes before it."""
        result, before = pd.Series(1.0, rows.index), rows.loc[source.index]
        old, new = before["seen"].fillna(before["close"]).to_numpy(), source["close"].to_numpy()
        if not len(old):
            return result
        following = rows.index.get_indexer(source.index) + 1
        known = np.r_[rows["rescaled"], 1.0][following]
        gain = listed["splits"] * listed["rights"] * (1 + listed["dividends"] / rows["close"])
        total = known * np.r_[gain.reindex(rows.index).fillna(1.0), 1.0][following]
        # Closes that were turned back from adjusted ones have their rounding.
        raw = rescaling.steps_between(old, new, 0.01 * bool(source["dividends"].any()))
        taken, steps = (raw, raw) if self.of_returns else rescaling.actions_in(raw, known, total)
        explained = rescaling.is_large(steps[-1]) and (
            self.adjusted_only or not rescaling.is_large(steps[-1] * total[-1])
        )
        if rescaling.is_large(raw[-1]) and not (self.accept or explained):
            raise StalePricesError(
                f"restated history: {found.ticker}'s close of {source.index[-1].date()} is now "
                f"{new[-1]:g}, and was {old[-1]:g}, so nothing was traded; if a split rescaled it, "
                "record the split in the prices or the actions file, or else pass --accept-restated"
            )
        found.settled = steps[-1] == 1 or rows.index[following[-1] :][:1].isin(listed.index).any()
        if found.settled:
            result.iloc[following[following < len(rows)]] = steps[following < len(rows)]
            rest = np.abs(rescaling.levels_of(raw / taken) - 1)
            others = rest > (1e-3 if (taken != 1).any() else rescaling.NOISE)
            found.warnings += _restated(found.ticker, before, source.assign(was=old), others)
        return result

    def _follow_actions(
        self,
        rows: pd.DataFrame,
        listed: pd.DataFrame,
        whole: pd.DataFrame,
        stepped: pd.Series,
        found: Review,
    ) -> None:
        """Give the rows the ``listed`` actions, and those that their rescaling stands for."""
        wanted, before = listed.copy(), rows["close"].shift()
        # A source that rescales its closes for a split may give earlier dividends by the new share.
        older = later_product(rows["rescaled"].map(rescaling.split_within).to_numpy())
        same = np.isclose(listed["dividends"], rows["dividends"][listed.index], 1e-3)
        wanted["dividends"] *= np.where(same, 1, pd.Series(older, rows.index)[listed.index])
        for day, step in rows["rescaled"][listed.index].loc[lambda steps: steps != 1].items():
            split = rescaling.split_within(step)
            wanted.loc[day, "splits"] *= split
            if abs((rest := step / split) - 1) < 2e-3 * (split != 1):
                continue
            if self.simulated or rescaling.is_large(np.array(rest)):
                wanted.loc[day, "rights"] *= rest
            else:  # real shares do not grow: their owner is paid
                paid = before[day] / wanted.loc[day, "splits"] * (1 - 1 / rest)
                wanted.loc[day, "dividends"] = max(wanted.loc[day, "dividends"] + paid, 0)
        moves = np.log(rows["close"] / before)[listed.index]
        for name, word in ACTIONS.items():
            old, new, neutral = rows.loc[listed.index, name], wanted[name], NEUTRAL[name]
            rounding = 2e-4 * rows["close"][listed.index] * (self.implied and name == "dividends")
            differs = (new - old).abs() > 1e-5 * old + rounding * (old > 0) * (new > 0)
            # It may be a source that lists none. But a real owner may have got no rights.
            if (whole[name] == neutral).all() and (self.simulated or name != "rights"):
                gone = differs & ~stepped[listed.index]
                if name != "dividends":
                    gone &= (moves + np.log(old)).abs() < moves.abs()
                if gone.sum() > (name == "dividends"):
                    differs &= ~gone
                    found.warnings.append(
                        f"the source lists no {word} of {found.ticker} any more, so later "
                        "ones may be missed; those that were booked stand"
                    )
            rows.loc[differs.index[differs], name] = new[differs]
            for day in differs.index[
                differs & ~stepped[listed.index] & (differs.index <= self.last)
            ]:
                found.corrected.append(_changed(word, day, old[day], new[day], neutral))

    def _with_delisting(
        self, rows: pd.DataFrame, ours: pd.DataFrame, whole: pd.DataFrame, found: Review
    ) -> pd.DataFrame:
        """The rows with the source's delisting."""
        old, new = ours["delistings"].dropna(), whole["delistings"].loc[: self.bars[-1]].dropna()
        new = new.set_axis(self.bars[self.bars.searchsorted(new.index)]).groupby(level=0).first()
        both = pd.DataFrame({"old": old, "new": new}).loc[: self.last].fillna(-1.0)
        for day, was, now in both[both["old"] != both["new"]].itertuples():
            found.corrected.append(_changed("delisting", day, was, now, -1.0))
        rows = rows.reindex(rows.index.union(new.index)).assign(delistings=new)
        return rows.fillna({"splits": 1.0, "rights": 1.0, "dividends": 0.0, "rescaled": 1.0})


def _listed(source: pd.DataFrame, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """The source's actions for a stock, each placed on one of its ``dates``."""
    later = source.iloc[1:].loc[dates[0] : dates[-1]]
    on = later[list(ACTIONS)].groupby(dates[dates.searchsorted(later.index)])
    listed = on.agg({"splits": "prod", "rights": "prod", "dividends": "sum"})
    covered = dates[(dates > source.index[0]) & (dates <= source.index[-1])]
    return listed.reindex(covered).fillna({name: NEUTRAL[name] for name in ACTIONS})


def _restated(
    ticker: str, ours: pd.DataFrame, source: pd.DataFrame, closes: np.ndarray
) -> list[str]:
    """A warning on the closes and opens in which the source differs from the stored prices."""
    opens = ~np.isclose(ours["open"], source["open"], 1e-6, 0, True)
    if not len(at := np.flatnonzero(closes | (opens & (ours["close"] == source["close"])))):
        return []
    last = source.iloc[at[-1]]
    name, was = ("close", last["was"]) if closes[at[-1]] else ("open", ours["open"].iloc[at[-1]])
    return [
        f"restated history: {ticker} differs on {len(at)} past bars, last on {last.name.date()} "
        f"({name} {last[name]:.10g}, was {was:.10g}); past fills and prices stand"
    ]


def _changed(word: str, day: pd.Timestamp, old: float, new: float, none: float) -> str:
    if old == none:
        return f"a {word} of {new:g} on {day.date()} arrived late"
    if new == none:
        return f"the {word} of {old:g} on {day.date()} was withdrawn"
    return f"the {word} on {day.date()} is {new:g}, and was {old:g}"
