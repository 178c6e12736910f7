"""Short tables, plots and reprs."""

import re

import nbclient
import nbformat
import pytest

import bt_robust as b
from bt_robust.report import notebook
from bt_robust.research import outlook
from tests.support import ROOT
from tests.support.markets import quiet_market


@pytest.mark.slow
def test_the_example_notebook_runs_and_shows_tables_and_plots(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    book = nbformat.read(ROOT / "examples" / "tour.ipynb", 4)
    nbclient.execute(book, cwd=tmp_path, timeout=120)
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    for cell in cells:
        shown = cell.outputs[-1].data
        if ".plot(" in cell.source:
            assert shown["application/vnd.plotly.v1+json"]["data"]
        else:
            assert 2 <= shown["text/html"].count("<tr>") <= 16
            assert len(shown["text/plain"]) < 200
    assert len(cells) > 8


@pytest.fixture(scope="module")
def values():
    market = quiet_market(150, 130)
    market = b.load_market(market.close.rename(columns={market.tickers[0]: "<b>"}))
    terms = {"lookback": 60, "constraints": [b.Bounds(upper=dict.fromkeys(market.tickers, 0.01))]}
    swept = b.sweep(market, "min-variance", {"rebalance": range(20, 40)}, workers=1, **terms)
    few = {"baselines": ["equal-weight"], "lookback": 60, "workers": 1}
    return {
        "BacktestResult": swept.best,
        "Comparison": b.compare(market, ["risk-parity"], **few),
        "PooledComparison": b.compare(market, ["buy-and-hold"], draws=25, draw_stocks=3, **few),
        "Sweep": swept,
        "WalkForward": swept.walk_forward(20, 20),
        "Decision": (decision := b.decide(market, "min-variance", **terms)),
        "Outlook": outlook("demo", holdings={"IBM": 100}, years=50, paths=100),
        "Study": b.study("demo", risk_aversion=5, resamples=50),
        "Solution": decision.optimizer.optimize(market.returns),
        "Market": market,
    }


@pytest.mark.slow
def test_every_plot_in_the_manual_exists_and_has_data(values):
    page = (ROOT / "docs" / "research.md").read_text(encoding="utf-8").split("## Notebooks")[1]
    listed = {
        n: re.findall(r"`(\w+)`", k) for n, k in re.findall(r"^\| `(\w+)` \| (.*) \|$", page, re.M)
    }
    assert listed.keys() == values.keys()
    for name, value in values.items():
        with pytest.raises(b.SettingError, match=f"one of {', '.join(listed[name])}, not"):
            value.plot("pie")
        assert all(value.plot(kind).data for kind in listed[name])
    growth = values["BacktestResult"].plot().data[0].y
    assert growth[-1] == pytest.approx(1 + values["BacktestResult"].total_return)


@pytest.mark.slow
def test_tables_are_short_and_names_stay_text(values):
    for value in values.values():
        assert 3 <= value._repr_html_().count("<tr>") <= notebook.MOST_ROWS + 1
    assert "&lt;b&gt;" in values["Market"]._repr_html_()


def test_no_repr_runs_to_pages(values):
    run, decision = values["BacktestResult"], values["Decision"]
    parts = [run.ledger, run.strategy, run.settings, decision.rebalance, decision.snapshot]
    parts += [decision.optimizer, values["Sweep"].comparison.evidence]
    parts += [values["PooledComparison"].evidence, b.GroupLimit("all", run.market.tickers)]
    parts.append(b.allocate(values["Solution"].weights, run.market.close.iloc[-1], 1e6))
    assert [each for each in (*values.values(), *parts) if len(repr(each)) > 900] == []
    caps = [b.Bounds(upper=dict.fromkeys(run.market.tickers, cap)) for cap in (0.1, 0.2)]
    assert repr(caps[0]) != repr(caps[1])
