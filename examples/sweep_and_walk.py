"""How much the risk aversion matters, and whether it could have been chosen in advance."""

from bt_robust import demo_market, sweep, write_report

if __name__ == "__main__":
    grid = {"risk_aversion": [5, 50], "radius": [0.25, 1]}
    swept = sweep(demo_market(), "moving-window", grid, start="2008-01-01", commission=0.001)
    swept = swept.with_walk(train=504, test=126)

    print(swept.summary[["sharpe", "turnover", "deflated_sharpe"]].round(2))
    print(*swept.verdict, sep="\n")
    print("wrote", write_report(swept, "sweep.html"))
