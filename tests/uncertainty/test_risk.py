import numpy as np
import pytest
from sklearn.covariance import OAS
from sklearn.decomposition import PCA

from bt_robust import (
    Bootstrap,
    Budgeted,
    DataError,
    Ellipsoid,
    Estimator,
    ExponentialWeights,
    FactorModel,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    SettingError,
    ShrunkCovariance,
    backtest,
)
from tests.support.markets import factor_returns, quiet_market
from tests.support.references import convex_optimum

RETURNS = factor_returns(8, 100)
MODELS = [ExponentialWeights, FactorModel, Estimator]


def test_exponential_weights_are_those_of_pandas():
    expected = RETURNS.ewm(halflife=21).cov().loc[RETURNS.index[-1]]
    for returns, life in ((RETURNS, 21), (RETURNS, "1m"), (RETURNS[::-1], 21)):
        box = ExponentialWeights(half_life=life).estimate(returns)
        np.testing.assert_allclose(box.cov_upper, expected)
        np.testing.assert_allclose(box.mean_lower, RETURNS.mean())


@pytest.mark.parametrize("returns", [RETURNS, factor_returns(30, 20)])
def test_the_factor_model_is_that_of_principal_components(returns):
    pca = PCA(3).fit(returns / returns.std())
    correlation = pca.components_.T * pca.explained_variance_ @ pca.components_
    np.fill_diagonal(correlation, 1)
    expected = correlation * np.outer(returns.std(), returns.std())
    np.testing.assert_allclose(FactorModel(factors=3).estimate(returns).cov_upper, expected)


@pytest.mark.parametrize("given", [OAS(), OAS, "oas"])
def test_any_scikit_learn_estimator_will_do(given):
    box = Estimator(estimator=given).estimate(RETURNS)
    np.testing.assert_allclose(box.cov_lower, OAS().fit(RETURNS).covariance_)
    assert not hasattr(given, "covariance_")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("base", [Bootstrap(100, radius=0.5), MovingWindow(40)])
def test_a_set_keeps_its_means_and_widths_around_the_estimate(model, base):
    plain, moved = base.estimate(RETURNS), model(base).estimate(RETURNS)
    estimate = model().estimate(RETURNS).cov_upper
    np.testing.assert_allclose(moved.cov_upper - estimate, plain.cov_upper - RETURNS.cov())
    np.testing.assert_allclose(moved.cov_half_width, plain.cov_half_width)
    np.testing.assert_allclose(moved.scaled(0).cov_upper, estimate)
    assert moved.mean_lower.equals(plain.mean_lower)


@pytest.mark.parametrize("model", MODELS)
def test_the_optimiser_sees_the_moved_bounds(model):
    returns = factor_returns(130, 60)
    for kind in (model(ShrunkCovariance()), model(Bootstrap(100))):
        box, found = kind.estimate(returns), RobustOptimizer(kind, 50).optimize(returns)
        slope = 50 * box.cov_upper @ found.weights - box.mean_lower
        assert slope.min() == pytest.approx(slope[found.weights > 0].max(), abs=1e-10)


@pytest.mark.parametrize("part", [*MODELS, Ellipsoid])
@pytest.mark.parametrize("kept", [slice(None, None, -1), slice(7)])
def test_a_part_follows_a_set_that_reorders_or_drops_tickers(part, kept):
    class Own:
        def estimate(self, returns):
            return Nominal().estimate(returns.iloc[:, kept])

    found = RobustOptimizer(part(Own()), 50).optimize(RETURNS)
    expected = RobustOptimizer(part(), 50).optimize(RETURNS.iloc[:, kept])
    assert found.weights.to_dict() == pytest.approx(expected.weights.to_dict())


def test_the_parts_go_in_either_order():
    inner, outer = (
        Budgeted(FactorModel(Bootstrap(100)), 2),
        FactorModel(Budgeted(Bootstrap(100), 2)),
    )
    one, other = (RobustOptimizer(each).optimize(RETURNS).objective for each in (inner, outer))
    assert one == pytest.approx(other)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("factors:2", FactorModel(factors=2)),
        ("exponential:10", ExponentialWeights(half_life=10)),
        ("OAS", Estimator(estimator=OAS())),
    ],
)
def test_a_strategy_takes_one_by_name_or_as_a_part(name, model):
    market = quiet_market(5, 62)
    covariance = model.estimate(market.returns.iloc[:60]).cov_upper.to_numpy()
    for given in (name, model):
        entry = backtest(market, "min-variance", lookback=60, risk_model=given).ledger.rebalances[0]
        assert entry.objective == pytest.approx(
            convex_optimum(np.zeros(5), covariance, 1), abs=1e-10
        )


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: FactorModel(3), SettingError, "takes a set first"),
        (lambda: FactorModel(factors=99).estimate(RETURNS), DataError, "factors=99 needs 101"),
        (lambda: Estimator(estimator="Best"), SettingError, "has no Best; it has .*OAS"),
        (lambda: Estimator(estimator=PCA()).estimate(RETURNS), DataError, "PCA gave no covariance"),
        (
            lambda: backtest(quiet_market(), risk_model="ewma", lookback=99),
            SettingError,
            "exponential:3m",
        ),
    ],
)
def test_bad_input_is_named(make, error, words):
    with pytest.raises(error, match=words):
        make()
