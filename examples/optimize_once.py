"""From returns to weights to whole shares, without Backtrader."""

from bt_robust import Bounds, MovingWindow, RobustOptimizer, allocate, demo_market

market = demo_market()
returns = market.returns.tail(252).dropna(axis=1)  # FB listed too recently

optimizer = RobustOptimizer(MovingWindow(90), risk_aversion=50, constraints=[Bounds(upper=0.4)])
solution = optimizer.optimize(returns)
lots = allocate(solution.weights, market.close.iloc[-1], capital=100_000)

print(f"objective {solution.objective:.5f} ({solution.status})")
print(solution.weights.round(3).to_frame().join(lots.shares))
print(f"cash left {lots.cash:.2f}")
