"""The study's two models, ready to copy and edit.

bt-robust backtest demo --strategy strategies/study.py:StudyWindow
bt-robust backtest demo --strategy strategies/study.py:StudyBootstrap
"""

from bt_robust import BootstrapStrategy, MovingWindowStrategy


class StudyWindow(MovingWindowStrategy):
    """The worst mean and covariance over every 90 days of the last 246."""

    params = (("window", 90), ("lookback", 246), ("risk_aversion", 5))


class StudyBootstrap(BootstrapStrategy):
    """95% intervals from resamples of 40 days, as in the study's tables."""

    params = (("sample_size", 40), ("lookback", 246), ("risk_aversion", 5))
