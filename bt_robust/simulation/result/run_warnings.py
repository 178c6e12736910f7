"""The warnings on a run: what a reader should know before trusting its figures."""

import numpy as np
import pandas as pd

from bt_robust import audit
from bt_robust.allocation import Costs
from bt_robust.audit.replay import market_days
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market
from bt_robust.market.findings import SERIOUS, unsound
from bt_robust.validate import listing

LARGE = 0.25


def run_warnings(ledger: Ledger, market: Market, shares: pd.DataFrame, costs: Costs) -> list[str]:
    """A line for each kind of warning, the most serious first. ``shares`` is dates by tickers."""
    lines = unsound(market.findings)
    overnight, ever_held = shares.shift(fill_value=0), set(shares.columns.tolist())
    crossed: dict[bool, list[str]] = {False: [], True: []}
    for found in market.findings:
        held = found.kind in SERIOUS and found.ticker in ever_held
        if held and overnight[found.ticker].get(pd.Timestamp(found.date), 0):
            crossed[found.kind == "doubtful-dividend"].append(f"{found.ticker} {found.date}")
    if jumps := crossed[False]:
        lines.append(
            f"held through a jump that no corporate action explains ({listing(jumps, 4)}); if "
            "that was a split or an error, the result is false: record it with --actions"
        )
    if paid := crossed[True]:
        lines.append(
            f"held through a doubtful dividend ({listing(paid, 4)}); bt-robust check says why, "
            "and --actions corrects it"
        )
    lines += [*costs.doubts(), *ledger.notes, *audit.warnings_of(ledger, market)]
    if costs.conversion and not market.foreign.any():
        lines.append("conversion_fee is never charged, as no stock is in another currency")
    shares_of_volume, fills = _shares_of_volume(ledger, market), ledger.count("fills")
    if beyond := int((shares_of_volume > 1 + 1e-9).sum()):
        lines.append(f"{beyond} of {fills} fills exceeded their day's whole volume")
    if not costs.impact and (large := int((shares_of_volume > LARGE).sum())):
        lines.append(
            f"{large} of {fills} fills took over {LARGE:.0%} of their day's volume, "
            "and would have moved the price; --volume-cap limits them, and --impact charges for it"
        )
    needing = [name for name in ("impact", "volume_cap") if getattr(costs, name)]
    if needing and (unknown := int(np.isnan(shares_of_volume).sum())):
        lines.append(
            f"{unknown} of {fills} fills have no known volume, so "
            f"{' and '.join(needing)} did not apply to them"
        )
    lines += audit.unfilled(ledger)
    lines += audit.adjustments(ledger)
    if local := sum(entry.status == "local" for entry in ledger.rebalances):
        lines.append(f"{local} of {len(ledger.rebalances)} solutions are not proven global optima")
    if gone := [action.ticker for action in ledger.actions if action.kind == "delisting"]:
        lines.append(f"paid out as delisted: {listing(gone)}")
    if stuck := ledger.rebalances and ledger.rebalances[-1].frozen:
        lines.append(f"could not be traded at the last rebalance: {listing(stuck)}")
    if rights := sum(action.kind == "rights" for action in ledger.actions):
        lines.append(f"{rights} rights or bonus issues were taken as extra shares of equal value")
    return lines


def _shares_of_volume(ledger: Ledger, market: Market) -> np.ndarray:
    """Each fill's share of its day's volume. NaN where that is unknown."""
    column = {ticker: col for col, ticker in enumerate(market.tickers)}
    rows = market_days(market).searchsorted(ledger.column("fills", "date"))
    cols = np.fromiter(map(column.get, ledger.column("fills", "ticker")), int)
    sizes, volumes = np.abs(ledger.column("fills", "shares")), market.volume.to_numpy()[rows, cols]
    return sizes / np.where(volumes > 0, volumes, np.nan)  # type: ignore[no-any-return]
