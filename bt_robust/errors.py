"""The errors and the warning that bt-robust raises."""


class BtRobustError(Exception):
    """The root of every error that bt-robust raises."""


class SettingError(BtRobustError, ValueError):
    """A setting is out of range, or contradicts another."""


class DataError(BtRobustError, ValueError):
    """Prices, returns or weights cannot be used as they are."""


class LimitError(DataError):
    """The input is beyond one of the sizes in :mod:`bt_robust.max_sizes`."""


class FetchError(BtRobustError):
    """Yahoo gave no usable prices. ``failures`` maps each ticker to its reason."""

    def __init__(self, message: str, failures: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.failures = failures or {}


class SolverError(BtRobustError):
    """The optimiser found no portfolio."""


class InfeasibleError(SolverError):
    """No portfolio meets the constraints. ``conflict`` names a smallest set that clashes.

    If holding more cash would meet them, ``investable`` is the largest share that can be invested.
    """

    def __init__(
        self, message: str, conflict: tuple[str, ...] = (), investable: float | None = None
    ) -> None:
        super().__init__(message)
        self.conflict, self.investable = conflict, investable


class UnmeetableError(InfeasibleError, SettingError):
    """No portfolio of any of the stocks could ever meet a strategy's limits."""


class AuditError(BtRobustError):
    """A run's records do not add up, so none of its figures can be trusted."""


class AccountError(BtRobustError):
    """A paper account cannot be created, opened or written."""


class RunStoppedError(BtRobustError):
    """A paper run stopped without trading. A later run may succeed."""


class StalePricesError(RunStoppedError):
    """The prices are too old, partly missing, or on another scale than the account's."""


class BrokerError(RunStoppedError):
    """The paper broker cannot be reached, or disagrees with the account."""


class BtRobustWarning(UserWarning):
    """Something that may make a result misleading."""


class NeedsCerebro(BaseException):
    """A strategy on the array driver relies on Backtrader, in the way that the message says.

    It is no ``Exception``, so that no ``except`` in the strategy can hide it and trade on.
    """
