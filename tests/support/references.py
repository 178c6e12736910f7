"""Slow, obvious versions of the mathematics."""

import cvxpy as cp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def extremes(samples, low=0.0, high=1.0):
    """Quantiles of the means and covariances of these samples, in the order of Box's arguments."""
    means = [sample.mean(axis=0) for sample in samples]
    covariances = [np.atleast_2d(np.cov(sample, rowvar=False)) for sample in samples]
    return [np.quantile(each, q, axis=0) for each in (means, covariances) for q in (low, high)]


def bounds_of(box):
    return [
        each.to_numpy() for each in (box.mean_lower, box.mean_upper, box.cov_lower, box.cov_upper)
    ]


def convex_optimum(mean, covariance, gamma, limits=lambda x: [], extra=lambda x: 0, invested=1):
    """The least objective, or infinity where nothing is feasible."""
    x = cp.Variable(len(mean))
    objective = gamma / 2 * cp.quad_form(x, cp.psd_wrap(covariance)) - mean @ x + extra(x)
    problem = cp.Problem(cp.Minimize(1e3 * objective), [x >= 0, cp.sum(x) == invested, *limits(x)])
    return problem.solve(solver=cp.CLARABEL) / 1e3


def global_optimum(mean, covariance, gamma):
    """The least objective over every point that meets the optimality conditions, by a MILP.

    With Qx − μ = λ + s and xᵀs = 0, the objective is (λ − μᵀx) / 2, which is linear.
    """
    size, q, mu = len(mean), 1e3 * gamma * covariance, 1e3 * mean
    most = (q.max(axis=1) - mu) - (q.min(axis=1) - mu).min()
    eye, none, ones = np.eye(size), np.zeros((size, size)), np.ones((size, 1))
    slack = np.hstack([q, none, -ones])
    rows = [
        LinearConstraint(np.r_[np.ones(size), np.zeros(size + 1)], 1, 1),
        LinearConstraint(slack, lb=mu),
        LinearConstraint(slack + np.hstack([none, np.diag(most), 0 * ones]), ub=mu + most),
        LinearConstraint(np.hstack([eye, -eye, 0 * ones]), ub=0),
    ]
    found = milp(
        np.r_[-mu, np.zeros(size), 1] / 2,
        constraints=rows,
        bounds=Bounds(np.r_[np.zeros(2 * size), -np.inf], np.r_[np.ones(2 * size), np.inf]),
        integrality=np.r_[np.zeros(size), np.ones(size), 0],
        options={"mip_rel_gap": 1e-7},
    )
    assert found.status == 0
    x = found.x[:size]
    return gamma / 2 * x @ covariance @ x - mean @ x
