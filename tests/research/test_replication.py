import pandas as pd
import pytest

from bt_robust import DataError, replicate
from bt_robust.research.studies.facts import printed
from tests.support import shared
from tests.support.markets import quiet_market


@pytest.fixture(scope="module")
def study(banks):
    return replicate(banks)


@pytest.mark.parametrize("name", ["weights", "shares", "prices", "totals"])
def test_the_shipped_tables_are_the_study_s(name):
    assert printed(name).equals(pd.read_csv(shared(f"study/{name}.csv"), index_col=0))


@pytest.mark.parametrize(
    ("day", "source", "gains"),
    [
        ("2023-03-30", "its prices", [11_890, 1_250, 1_087, 510, 850, 885]),
        ("2023-03-30", "corrected", [1_665, 1_250, 1_087, 510, 850, 885]),
        ("2023-05-02", "corrected", [-140, -3_140, -3_604, -6_080, -4_995, -4_830]),
    ],
)
def test_the_printed_shares_give_the_corrected_totals(study, day, source, gains):
    assert study.exhibits[f"gains_{day}"].table.loc["total", source].tolist() == pytest.approx(
        gains
    )


def test_the_moving_window_bounds_match_the_printed_ones(study):
    tables = study.tables()
    for table in (tables["mean_bounds"].loc["window"], tables["window_covariance_bounds"]):
        gap = table.xs("study", level="source") - table.xs("ours", level="source")
        assert gap.abs().max(axis=None) < 4e-5


def test_the_curves_span_the_study_s_dates_with_no_jump_at_the_split(study):
    assert list(study.curves) == [5, 50, 100]
    for curves in study.curves.values():
        assert list(curves) == ["moving window", "bootstrap", "mean-variance"]
        assert list(curves.index[[0, -1]].strftime("%F")) == ["2023-03-27", "2023-06-15"]
        assert curves.diff().loc["2023-04-04"].abs().max() < 0.02


def test_other_prices_are_refused(banks):
    with pytest.raises(DataError, match="no prices for AGRO"):
        replicate(quiet_market())
    with pytest.raises(DataError, match="2023-06-15 has none"):
        replicate(banks.between(end="2023-06-01"))
