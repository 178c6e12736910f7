"""What reading and checking prices turned up."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from bt_robust.validate import listing

TITLES = {
    "possible-split": "jumps that look like an unrecorded split",
    "possible-unit-error": "jumps that look like a 100-fold unit error",
    "large-jump": "other jumps that no corporate action explains",
    "price-basis": "prices converted back to prices as traded",
    "dividend-basis": "dividends credited on closes that appear unadjusted",
    "suspended": "stretches without trades",
    "stale": "stretches that traded at one unchanged close",
    "ended": "prices that end early",
    "missing-open": "stocks with traded days that have no open",
    "odd-open": "stocks with opens far from that day's close",
    "missing-close": "stocks with rows that have no close",
    "weekend": "stray weekend dates, dropped",
    "duplicate": "files with identical duplicate rows, dropped",
    "skipped": "files, sheets, columns or lines that are not prices, skipped",
    "reference-price": "reference prices not taken for corporate actions",
}
SERIOUS = ("possible-split", "possible-unit-error", "large-jump")
"""Kinds that would put a false gain or loss into a backtest that holds the stock."""


@dataclass(frozen=True)
class Finding:
    """One observation. ``kind`` is a key of ``TITLES``; ``date`` is ISO text or empty."""

    kind: str
    ticker: str
    date: str
    detail: str

    def __str__(self) -> str:
        return ": ".join(filter(None, [f"{self.ticker} {self.date}".strip(), self.detail]))


def summarise(findings: Iterable[Finding]) -> list[str]:
    """One line for each kind, the most serious first."""
    kinds = defaultdict(list)
    for finding in findings:
        kinds[finding.kind].append(finding)
    lines = []
    for kind, title in TITLES.items():
        if found := kinds.get(kind):
            dated = kind in SERIOUS
            names = (
                f"{f.ticker} {f.date}" if dated else f.ticker or f.date or f.detail for f in found
            )
            lines.append(f"{title}: {len(found)} ({listing(dict.fromkeys(names), 3)})")
    return lines
