"""The steps of work that are under way. The command line shows them when it has to wait."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(eq=False)
class Step:
    """``position`` says in words how far it has got. It is called from another thread."""

    name: str
    position: Callable[[], str] = str


_steps: list[Step] = []


@contextmanager
def step(name: str) -> Iterator[Step]:
    """Mark some work that may take seconds."""
    _steps.append(begun := Step(name))
    try:
        yield begun
    finally:
        _steps.remove(begun)


def under_way() -> list[str]:
    """Each step with its position, the outermost first."""
    return [f"{each.name} {each.position()}".strip() for each in _steps.copy()]
