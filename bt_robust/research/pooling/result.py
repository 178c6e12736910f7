"""The result of a comparison on many markets."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import pandas as pd

from bt_robust.display import Shown
from bt_robust.market.findings import summarise
from bt_robust.research import verdict
from bt_robust.research.comparison import twins
from bt_robust.research.comparison.lineup import Lineup
from bt_robust.research.comparison.result import Comparison
from bt_robust.research.pooling.draws import Draws
from bt_robust.research.pooling.evidence import PooledEvidence
from bt_robust.serialization import plain
from bt_robust.validate import listing

MEANS = [
    *("annual_return", "volatility", "sharpe", "sortino", "max_drawdown"),
    *("turnover", "concentration"),
]
"""The figures that mean the same in any currency and on any bars."""


@dataclass(frozen=True, eq=False, repr=False)
class PooledComparison(Shown):
    """A :class:`Comparison` for each of the ``markets`` or draws, and what they show together.

    One in which a run failed is left out, and ``failures`` says why. ``given`` has the markets
    before any ``draws``, and ``reused`` counts the runs that came from a cache.
    """

    markets: dict[str, Comparison]
    failures: dict[str, str]
    given: dict[str, Lineup]
    draws: Draws | None = None
    reused: int = 0

    def __repr__(self) -> str:
        return f"PooledComparison({listing(self.first.results)}; {self.scope})"

    def __getitem__(self, market: Any) -> Comparison:
        return self.markets[str(market)]

    @property
    def first(self) -> Comparison:
        return next(iter(self.markets.values()))

    @property
    def twins(self) -> Mapping[str, str]:
        return self.first.twins

    @property
    def unit(self) -> str:
        """What ``markets`` holds: a "market" or a "draw"."""
        return "market" if self.draws is None else "draw"

    @property
    def scope(self) -> str:
        """Such as "9 markets"."""
        return f"{len(self.markets)} {self.unit}{'s' * (len(self.markets) > 1)}"

    @cached_property
    def by_market(self) -> pd.DataFrame:
        """Each market's :attr:`Comparison.summary`, with each strategy's ``rank`` by Sharpe ratio.

        Equals share the better rank, and a strategy that stayed in cash has none.
        """
        tables = {}
        for name, found in self.markets.items():
            ratios = found.evidence.sharpe[found.evidence.varied]
            tables[name] = found.summary.assign(rank=ratios.rank(ascending=False, method="min"))
        return pd.concat(tables, names=["market"])

    def across(self, figure: str = "sharpe") -> pd.DataFrame:
        """One column of :attr:`by_market`, markets by strategies."""
        table = self.by_market[figure].unstack()
        return table.reindex(index=list(self.markets), columns=list(self.first.results))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each strategy's means over the markets, its ``mean_rank``, and its ``wins``."""
        means = self.by_market[MEANS].groupby("strategy", sort=False).mean()
        ranks = self.across("rank")
        return means.assign(
            sharpe=self.evidence.sharpe.where(self.evidence.varied),
            mean_rank=ranks.mean(),
            wins=(ranks == 1).sum(),
        )

    @cached_property
    def evidence(self) -> PooledEvidence:
        """The tests on mean Sharpe ratios."""
        markets = [found.evidence for found in self.markets.values()]
        return PooledEvidence(markets, self.first.confidence)

    @cached_property
    def set_effects(self) -> pd.DataFrame:
        """As :attr:`Comparison.set_effects`, in means over the markets."""
        return twins.effects(self.twins, self.summary, self.evidence)

    @cached_property
    def loss_record(self) -> pd.DataFrame:
        """The shares of all ``periods`` in which the bound and any limit held, and the worst."""
        keys = ["periods", "held", "limit_held", "worst_loss"]
        rows = pd.concat(found.loss_record.reindex(columns=keys) for found in self.markets.values())
        shares = rows[["held", "limit_held"]]
        hits, counts = (
            part.mul(rows["periods"], axis=0).groupby("strategy", sort=False).sum()
            for part in (shares, shares.notna())
        )
        worst = rows["worst_loss"].groupby("strategy").max()
        return (hits / counts).assign(periods=counts["held"], worst_loss=worst)[keys]

    @property
    def winner(self) -> str | None:
        """The strategy whose mean Sharpe ratio is clearly above every other's, if there is one."""
        return self.evidence.winner

    @property
    def verdict(self) -> list[str]:
        """What the statistics show, in sentences."""
        baselines, wins = list(self.first.baselines), self.summary["wins"]
        lines = verdict.on_several(
            self.evidence, baselines, self.twins.values(), "mean Sharpe ratio"
        )
        if len(wins) > 1 and wins.any():
            won = wins[wins > 0].sort_values(ascending=False, kind="stable")
            counts = listing(f"{name} {count}" for name, count in won.items())
            tied = ", with ties" if wins.sum() > len(self.markets) else ""
            lines.insert(1, f"First places in {self.scope}{tied}: {counts}.")
        lines += [
            f"{name} stayed in cash in {listing(ranks.index[ranks.isna()])}, and traded elsewhere."
            for name, ranks in self.across("rank").items()
            if ranks.notna().any() and not self.evidence.varied[name]
        ]
        if self.failures:
            lines.insert(1, f"Left out, since a run failed there: {listing(self.failures)}.")
        lines += twins.in_words(self.set_effects, self.summary, self.twins)
        return lines + verdict.on_limits(self.loss_record)

    @cached_property
    def warnings(self) -> list[str]:
        """The failures, and the first of each kind of warning. Each market has all of its own."""
        failed = [f"{name}: {why}" for name, why in self.failures.items()]
        uneven = [f"{name}: {line}" for name, each in self.markets.items() for line in each.uneven]
        return failed + self._on_the_pool() + uneven[:1] + self._on_the_runs()

    def _on_the_pool(self) -> list[str]:
        lines = [
            f"{one} and {other} have the same prices, so their wins count twice"
            for (one, a), (other, b) in combinations(self.given.items(), 2)
            if self.draws is None and a.market.fingerprint == b.market.fingerprint
        ]
        if all(len(each.market.tickers) == 1 for each in self.given.values()):
            lines.append("each market has one stock; to hold them together, give their folder")
        years = (self.periods["end"] - self.periods["start"]).map(lambda t: max(t.days, 1) / 365.25)
        if len(years) / (1 / years).mean() < 0.99 * years.max():
            lines.append(
                f"{years.idxmin()} has {years.min():.1f} years and counts as much as "
                f"{years.idxmax()} with {years.max():.1f}, so the pooled test is weaker than one "
                f"of {years.idxmax()} alone"
            )
        return lines

    def _on_the_runs(self) -> list[str]:
        kinds: dict[str, list[str]] = {}
        for market, found in self.markets.items():
            for run in found.results.values():
                for line in run.warnings:
                    kind = " ".join(re.findall(r"\b[a-z]+\b", line)[:4])
                    kinds.setdefault(kind, []).append(f"{market}, {run.name}: {line}")
        return [
            f"{first} (and {len(rest)} more like this)" if rest else first
            for first, *rest in kinds.values()
        ]

    @property
    def data_warnings(self) -> list[str]:
        """What the data checks found in each market."""
        found = {name: summarise(each.market.findings) for name, each in self.given.items()}
        return [f"{name}: {line}" for name, lines in found.items() for line in lines]

    @cached_property
    def periods(self) -> pd.DataFrame:
        """Each market's ``start``, ``end``, number of ``stocks``, and ``tickers``."""
        rows = [
            (
                *found.summary[["start", "end"]].iloc[0],
                len(found.market.tickers),
                found.market.tickers,
            )
            for found in self.markets.values()
        ]
        names = pd.Index(list(self.markets), name="market")
        return pd.DataFrame(rows, names, ["start", "end", "stocks", "tickers"])

    def _findings(self) -> dict[str, pd.DataFrame]:
        return {
            "summary": self.summary,
            "sharpe_differences": self.evidence.differences,
            "loss_record": self.loss_record,
        } | ({"set_effects": self.set_effects} if self.twins else {})

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that :func:`write_csv` exports."""
        returns = {name: found.returns for name, found in self.markets.items()}
        return self._findings() | {
            "markets": self.periods,
            "by_market": self.by_market,
            "returns": pd.concat(returns, names=["market"]),
        }

    def to_dict(self) -> dict[str, Any]:
        """The verdict, the pooled tables and each market's figures, as JSON data."""
        markets = {
            name: {
                **self.periods.loc[name],
                "summary": self.by_market.loc[name],
                "loss_record": found.loss_record,
                "benchmark": found.benchmark,
                "warnings": found.warnings,
            }
            for name, found in self.markets.items()
        }
        whole = {
            "verdict": self.verdict,
            "winner": self.winner,
            "confidence": self.first.confidence,
            **self._findings(),
            "markets": markets,
            "draws": self.draws,
            "failures": self.failures,
            "warnings": self.warnings,
            "data_warnings": self.data_warnings,
        }
        return dict(plain(whole))
