import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Bootstrap,
    BtRobustWarning,
    Budgeted,
    DataError,
    Ellipsoid,
    FactorModel,
    Forecasts,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    SettingError,
    read_forecasts,
)
from tests.support.markets import factor_returns
from tests.support.references import convex_optimum

RETURNS = factor_returns(3).set_axis(["AA", "MU", "SE"], axis=1)
VIEWS, LAST = pd.Series({"AA": 0.1, "MU": -0.05, "SE": 0.25}), RETURNS.index[-1]
WIDTHS, DAY = pd.Series({"AA": 0.02, "MU": 0.04, "SE": 0.2}), pd.Timedelta(days=1)
BOXES = [Nominal(), MovingWindow(), Bootstrap(100, radius=0.5), FactorModel(Bootstrap(100), 1)]
SHAPED = [Budgeted(Bootstrap(100), 1), Ellipsoid(size=2), Ellipsoid(size=2, diagonal=True)]


def centred(kind, forecasts):
    return RobustOptimizer(kind, periods_per_year=250).set_of(RETURNS, forecasts)


def falls(box):
    """How far below its estimate each stock alone can earn, in a year."""
    return [250 * (box.nominal().worst_mean({t: 1}) - box.worst_mean({t: 1})) for t in RETURNS]


@pytest.mark.parametrize("kind", BOXES + SHAPED)
def test_any_set_is_centred_and_keeps_its_widths(kind):
    plain, box = kind.estimate(RETURNS), centred(kind, VIEWS)
    np.testing.assert_allclose(250 * box.mean_center, VIEWS)
    np.testing.assert_allclose(250 * box.nominal().mean_lower, VIEWS)
    np.testing.assert_allclose(box.mean_half_width, plain.mean_half_width, atol=1e-18)
    np.testing.assert_allclose(box.cov_upper, plain.cov_upper)
    if kind in SHAPED:
        np.testing.assert_allclose(falls(box), falls(plain))


@pytest.mark.parametrize("kind", BOXES + SHAPED)
def test_given_widths_replace_the_set_s(kind):
    errors = 2 if isinstance(kind, Ellipsoid) else 1.96
    assert falls(centred(kind, Forecasts(VIEWS, WIDTHS))) == pytest.approx(WIDTHS.tolist())
    box = centred(kind, Forecasts(VIEWS, standard_error=0.1))
    assert falls(box) == pytest.approx([0.1 * errors] * 3, rel=1e-4)


def test_the_optimiser_takes_them_as_yearly_figures():
    found = RobustOptimizer(Nominal(), 5).optimize(RETURNS, forecasts=VIEWS.to_dict())
    expected = convex_optimum(VIEWS.to_numpy() / 252, RETURNS.cov().to_numpy(), 5)
    assert found.objective == pytest.approx(expected, abs=1e-9)


ROWS = pd.DataFrame([2 * VIEWS, VIEWS, 3 * VIEWS], [LAST - DAY, LAST, LAST + DAY])
TALL = ROWS.stack().rename("forecast").rename_axis(["date", "ticker"])


@pytest.mark.parametrize(
    "table",
    [
        ROWS,
        ROWS[::-1].rename(columns=str.lower),
        ROWS.set_axis(ROWS.index.date),
        ROWS.set_axis(ROWS.index.strftime("%Y-%m-%d")),
        ROWS.set_axis((ROWS.index + pd.Timedelta(hours=23)).tz_localize("America/New_York")),
        ROWS.rename_axis("Date").reset_index(),
        pd.DataFrame([VIEWS, 3 * VIEWS], pd.period_range(end=LAST, periods=2, freq="M")),
        pd.concat({"forecast": ROWS}, axis=1),
        TALL,
        TALL.swaplevel(),
        TALL.reset_index(),
        TALL.reset_index("ticker"),
        TALL.to_frame(),
        VIEWS.to_frame(),
        VIEWS.to_frame("forecast"),
        VIEWS.to_frame().T,
    ],
)
def test_the_last_row_known_at_the_close_is_used_in_any_layout(table):
    np.testing.assert_allclose(250 * centred(Nominal(), table).mean_center, VIEWS)


def test_missing_and_stale_forecasts_follow_the_rule_and_are_reported():
    table = pd.DataFrame({"AA": [0.3, 0.1, None], "MU": [0.2, None, None]})
    table.index = [LAST - 367 * DAY, LAST - 366 * DAY, LAST]
    own = 250 * RETURNS.mean()
    for rule, expected in (
        ({}, [0.1, own["MU"], own["SE"]]),
        ({"missing": "average"}, [0.1, 0.1, 0.1]),
        ({"missing": "average", "life": None}, [0.1, 0.2, 0.15]),
        ({"missing": "average", "life": "1m"}, own),
    ):
        box = centred(Nominal(), Forecasts(table, **rule))
        np.testing.assert_allclose(250 * box.mean_center, expected)
    with pytest.warns(BtRobustWarning) as caught:
        RobustOptimizer().optimize(RETURNS, forecasts=table)
    assert [str(each.message) for each in caught] == [
        "no forecast: SE had the set's own estimate",
        "stale forecast, older than 1y: MU had the set's own estimate",
    ]


@pytest.mark.parametrize(
    ("forecasts", "words"),
    [
        (100 * VIEWS, "doubtful size"),
        (VIEWS.replace(0.1, 10), "AA has 1000% a year"),
        (VIEWS / 252, "doubtful size"),
        (Forecasts(VIEWS, {"AA": 0.1}), "no width for a forecast: MU, SE"),
        (ROWS.set_axis(ROWS.index - 100 * DAY), "have ended"),
    ],
)
def test_doubts_are_raised(forecasts, words):
    with pytest.warns(BtRobustWarning, match=words):
        RobustOptimizer().optimize(RETURNS, forecasts=forecasts)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: {"IBM": 0.1}, DataError, "name IBM, and the prices are of AA"),
        (lambda: {"AA": "high"}, DataError, "must be numbers"),
        (lambda: {"AA": np.inf}, DataError, "of AA cannot be inf"),
        (lambda: Forecasts(VIEWS, -WIDTHS), DataError, "half_width of AA"),
        (lambda: Forecasts(VIEWS, 0.1, 0.1), SettingError, "not both"),
        (lambda: Forecasts(VIEWS, life=20), SettingError, "duration"),
        (lambda: pd.concat([ROWS, ROWS]), DataError, "twice"),
        (lambda: ROWS.reset_index(drop=True), DataError, "DatetimeIndex"),
        (lambda: ROWS[:1].set_axis(["03/04/2020"]), DataError, "DatetimeIndex"),
        (lambda: TALL.reset_index().assign(sd=1), DataError, "column sd"),
        (lambda: "views.csv", SettingError, "read_forecasts"),
    ],
)
def test_bad_input_is_named(make, error, words):
    with pytest.raises(error, match=words):
        RobustOptimizer().optimize(RETURNS, forecasts=make())


class TestFiles:
    def read(self, tmp_path, text):
        (path := tmp_path / "views.csv").write_text(text)
        return read_forecasts(path)

    @pytest.mark.parametrize(
        "text",
        [
            "AA,MU,SE\n0.1,-0.05,0.25",
            ",AA,MU,SE\nmy view,10%,-5%,25%",
            "AA,0.1\nMU,-0.05\nSE,0.25",
            ",0\nAA,0.1\nMU,-0.05\nSE,0.25",
            "My views\n\nSymbol;Name;Expected return (%)\naa;Alcoa;10,0\nMU;Micron;-5\nSE;Sea;25",
            ",AA,MU,SE\n2019-06-28,0.1,-0.05,\n2019-07-31,,,0.25",
            "Date;AA;MU;SE;Remark\n28.06.2019;0,1;-0,05;0,25;checked",
            "date,ticker,forecast\n2019-06,AA,0.1\n2019-06,MU,-5%\n2019-07,SE,0.25",
        ],
    )
    def test_layouts(self, tmp_path, text):
        box = centred(Nominal(), self.read(tmp_path, text))
        np.testing.assert_allclose(250 * box.mean_center, VIEWS)

    @pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
    @pytest.mark.parametrize("dated", [False, True])
    def test_widths_stand_beside_the_forecasts(self, tmp_path, suffix, dated):
        table = pd.DataFrame({"Forecast": VIEWS, "Half width": WIDTHS}).rename_axis("Ticker")
        table = table.assign(Date=LAST) if dated else table
        getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(path := tmp_path / f"v.{suffix}")
        box = centred(Nominal(), read_forecasts(path))
        np.testing.assert_allclose(250 * box.mean_lower, VIEWS - WIDTHS)

    @pytest.mark.parametrize(
        ("text", "words"),
        [
            ("ticker,forecast\nAA,8\nMU,12", "10 would be 1,000% a year"),
            ("ticker,forecast (%)\nAA,0.08\nMU,0.12", "says percent"),
            (",AA,MU\n2019Q1,0.1,0.2", "'2019Q1' is not a date"),
            ("ticker,low,high\nAA,0.1,0.2\nMU,0,0.1", "one column named forecast"),
            ("ticker,forecast,sd\nAA,0.1,0.2", "standard_error"),
            ("ticker,forecast\nAA,0.1\nAA,0.2", "AA twice"),
            ("date,AA\n01/02/2019,0.1\n01/03/2019,0.1", "day first or month first"),
            ("date,AA,MU\n2019-01-02,0.1,0.1\n2019-01-03,0.1,#REF!", "row 3: MU '#REF!'"),
        ],
    )
    def test_what_is_unclear_is_refused(self, tmp_path, text, words):
        with pytest.raises(DataError, match=f"views.csv.*{words}"):
            self.read(tmp_path, text)
