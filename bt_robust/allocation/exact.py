"""The closest affordable portfolio, as a mixed-integer program for HiGHS.

Distance is Σ|target − holding| in money, with unspent cash and costs counted as one more holding
whose target is zero. That equals twice the summed shortfalls, which is what is minimised.
"""

import numpy as np

from bt_robust.allocation.basket import Basket
from bt_robust.allocation.greedy import greedy_shares
from bt_robust.highs import Rows, minimise

NODE_LIMIT = 20_000
"""A limit on nodes, unlike one on time, gives the same answer on every machine."""


def exact_shares(basket: Basket) -> tuple[np.ndarray, bool]:
    """The shares, and whether HiGHS proved them closest. Never further off than greedy."""
    greedy = greedy_shares(basket)
    if not basket.shortfall(greedy).any():
        return greedy, True
    # HiGHS may overspend within its tolerance; then ask again with a sliver of cash held back.
    for margin in (0.0, 1e-5):
        shares, proven = _solve(basket, margin)
        if shares is not None and basket.cash_after(shares) >= 0:
            closer = basket.shortfall(shares).sum() < basket.shortfall(greedy).sum()
            return shares if closer else greedy, proven
    return greedy, False


def _solve(basket: Basket, margin: float) -> tuple[np.ndarray | None, bool]:
    from scipy import sparse

    size, costs, diag = len(basket.prices), basket.costs, sparse.diags
    unit = float(np.median(basket.prices * basket.lots))
    lot = basket.prices * basket.lots / unit
    whole, odd = np.divmod(basket.held, basket.lots)
    odd_value = odd * basket.prices / unit
    gap = (basket.targets - basket.held * basket.prices) / unit
    room = np.round((basket.most() - basket.held) / basket.lots)
    most = np.maximum(np.minimum(np.ceil(gap / lot), room), 0)
    over = np.minimum(np.maximum(-room, 0), whole)  # the lots above a ceiling

    # For each stock: lots bought, lots sold, whether the odd lot goes too (only when selling
    # out), whether it trades at all, its commission, and its shortfall.
    buy, sell, out, trades, fee, short = (
        sparse.eye(size, 6 * size, k * size, format="csr") for k in range(6)
    )
    bought, sold = diag(lot) @ buy, diag(lot) @ sell + diag(odd_value) @ out
    paid, received = (1 + costs.slippage) * bought, (1 - costs.slippage) * sold
    spent = sparse.csr_matrix(np.ones(size)) @ (paid - (1 - costs.sales_tax) * received + fee)
    rows = [
        Rows(spent, upper=basket.cash / unit - margin),
        Rows(short + bought - sold, lower=gap),
        Rows(fee - costs.buy * paid - costs.sell * received, lower=0),
    ]
    if odd.any():
        rows.append(Rows(sell - diag(whole) @ out, lower=0))
        rows.append(Rows(buy + diag(most) @ out, upper=most))
    if costs.minimum:
        rows.append(Rows(buy + sell + out - diag(most + whole + 1) @ trades, upper=0))
        rows.append(Rows(fee - costs.minimum / unit * trades, lower=0))
    # A stock with no target is sold, unless its sale would cost more than it brings.
    leaves = (basket.targets == 0) & (basket.outlay(np.zeros(size)) < 0) & basket.sells
    none, endless = np.zeros(size), np.full(size, np.inf)
    found, proven = minimise(
        np.repeat([0.0, 0, 0, 0, 0, 1], size),
        rows,
        lower=np.r_[none, np.where(leaves, whole, over), leaves & (odd > 0), none, none, none],
        upper=np.r_[
            most,
            whole * basket.sells,
            (odd > 0) & basket.sells,
            none + bool(costs.minimum),
            endless,
            endless,
        ],
        whole=np.repeat([1, 1, 1, 1, 0, 0], size),
        node_limit=NODE_LIMIT,
    )
    if found is None:
        return None, False
    counts = np.round(found).reshape(6, size)
    shares = basket.held + (counts[0] - counts[1]) * basket.lots - counts[2] * odd
    return shares, proven
