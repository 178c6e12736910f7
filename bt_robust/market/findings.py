"""What reading and checking prices turned up."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from bt_robust.validate import listing

TITLES = {
    "mixed-currencies": "prices in several currencies, which are added up as if they were one",
    "unconverted": "prices in another currency than the account's, which are not converted",
    "exchange-rate": "exchange rates that are missing, stale or doubtful",
    "returns": "values that may be misread as prices or as returns",
    "possible-split": "jumps that look like an unrecorded split",
    "possible-unit-error": "jumps that look like a 100-fold unit error",
    "large-jump": "other jumps that no corporate action explains",
    "doubtful-dividend": "dividends that the prices do not bear out",
    "doubtful-rights": "rights issues that take shares away",
    "unused-adjustment": "columns that may carry an adjustment, not used",
    "not-updated": "tickers that Yahoo no longer serves, taken from the cache",
    "mended": "faults of the source, mended",
    "currency-sign": "prices with a sign that several currencies share",
    "minor-unit": "prices in hundredths of a currency, in which cash is counted without --currency",
    "confirmed-jump": "jumps that the exchange's reference price confirms",
    "price-basis": "prices converted back to prices as traded",
    "dividend-basis": "dividends credited on closes that appear unadjusted",
    "suspended": "stretches without trades",
    "stale": "stretches that traded at one unchanged close",
    "ended": "prices that end early",
    "missing-open": "stocks with traded days that have no open",
    "odd-open": "stocks with opens far from that day's close",
    "odd-range": "stocks whose high, low and close do not fit, as when columns are mixed up",
    "missing-close": "stocks with rows that have no close",
    "weekend": "stray weekend dates, dropped",
    "weekend-session": "weekend dates kept as sessions",
    "shifted": "files whose times were taken as UTC, and moved to the next day",
    "duplicate": "files with duplicate rows, dropped",
    "skipped": "files, sheets, columns or lines that are not prices, skipped",
    "reference-price": "reference prices not taken for corporate actions",
}
SERIOUS = ("possible-split", "possible-unit-error", "large-jump", "doubtful-dividend")
"""Kinds that would put a false gain or loss into a backtest that holds the stock."""

UNSOUND = ("mixed-currencies", "unconverted", "exchange-rate", "returns", "not-updated")
"""Kinds that put a whole run in doubt, whatever it holds."""


@dataclass(frozen=True)
class Finding:
    """One observation. ``kind`` is a key of ``TITLES``; ``date`` is ISO text or empty."""

    kind: str
    ticker: str
    date: str
    detail: str

    def __str__(self) -> str:
        return ": ".join(filter(None, [f"{self.ticker} {self.date}".strip(), self.detail]))


@dataclass(frozen=True)
class ColumnUse:
    """What a table's columns were read as: the field of each that was ``used``, and the rest."""

    source: str
    used: dict[str, str]
    ignored: tuple[str, ...]


def unsound(findings: Iterable[Finding]) -> list[str]:
    """A line for each kind of finding that puts a whole run in doubt."""
    return summarise(finding for finding in findings if finding.kind in UNSOUND)


def summarise(findings: Iterable[Finding]) -> list[str]:
    """One line for each kind, the most serious first."""
    kinds = defaultdict(list)
    for finding in findings:
        kinds[finding.kind].append(finding)
    lines = []
    for kind, title in TITLES.items():
        if found := kinds.get(kind):
            dated = kind in SERIOUS
            names: Iterable[str] = (
                f"{f.ticker} {f.date}" if dated else f.ticker or f.date or f.detail for f in found
            )
            if kind in UNSOUND:
                names = map(str, found)
            lines.append(f"{title}: {len(found)} ({listing(dict.fromkeys(names), 3)})")
    return lines
