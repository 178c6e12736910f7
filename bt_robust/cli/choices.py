"""The flags with fixed choices, for the help and for shell completion.

They are listed here since ``--help`` loads none of the modules that check them.
"""

from collections.abc import Callable
from typing import Any

CHOICES = {
    "strategy": "moving-window bootstrap recommended mean-variance min-variance equal-weight "
    "risk-parity buy-and-hold robust",
    "date_order": "dmy mdy",
    "decimal": ". ,",
    "price_basis": "as-traded split-adjusted adjusted",
    "weekends": "keep drop",
    "values": "prices returns percent gross",
    "market": "idx us",
    "allocation": "greedy nearest exact",
    "cost_basis": "average fifo",
    "engine": "auto arrays backtrader",
    "objective": "utility max-sharpe max-return min-risk",
    "rebalance": "daily weekly monthly quarterly once",
    "fill": "next-open close",
    "scheme": "iid moving circular stationary",
    "missing_forecasts": "estimate average",
    "score": "sharpe sortino annual_return max_drawdown cvar",
    "broker": "simulated manual alpaca",
}


def offer(name: str, option: Any) -> None:
    """Make the Typer ``option`` of this name list and complete its choices, if it has any."""
    if name in CHOICES and option.autocompletion is None:
        choices = CHOICES[name].split()
        option.help = f"{' | '.join(choices)}\n\n{option.help}".strip()
        option.autocompletion = _completer(choices)


def _completer(choices: list[str]) -> Callable[[str], list[str]]:
    def complete(incomplete: str) -> list[str]:
        return [choice for choice in choices if choice.startswith(incomplete)]

    return complete
