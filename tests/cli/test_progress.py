"""The line that a slow command shows, as a terminal would display it."""

import io
import sys
import threading

import pytest

from bt_robust import progress as steps
from bt_robust.cli import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__(newline="")
        self.changed = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def screen(self):
        lines = []
        for row in self.getvalue().split("\n"):
            shown = ""
            for part in row.split("\r"):
                shown = part + shown[len(part) :]
            lines.append(shown.rstrip())
        return lines

    def wait_for(self, text):
        with self.changed:
            assert self.changed.wait_for(lambda: self.screen()[-1].endswith(text), 30)


def attached(monkeypatch, patience=0.0):
    terminal = Terminal()
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, terminal)
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setattr(progress, "TICK", 0.001)
    return terminal


def test_the_line_follows_the_steps_and_leaves_only_the_output(monkeypatch):
    terminal = attached(monkeypatch)
    with progress.shown():
        with progress.counted("Backtests") as update, steps.step("a\x1b"):
            update(3, 1000)
            terminal.wait_for("s: Backtests 3 of 1,000, a\\x1b")
            print("odd", file=sys.stderr)
        terminal.wait_for("s: working")
        print("answer")
        terminal.wait_for("s: working")
    assert terminal.screen() == ["odd", "answer", ""]


def test_an_error_erases_the_line(monkeypatch):
    terminal = attached(monkeypatch)
    with pytest.raises(KeyboardInterrupt), progress.shown(), steps.step("reading"):  # noqa: PT012
        terminal.wait_for("reading")
        raise KeyboardInterrupt
    assert (terminal.screen(), steps.under_way()) == ([""], [])


@pytest.mark.parametrize(("patience", "printed"), [(3600, "whole\n"), (0, "unfinished")])
def test_a_quick_command_and_an_unfinished_line_are_left_alone(monkeypatch, patience, printed):
    terminal, looked = attached(monkeypatch, patience), threading.Semaphore(0)
    monkeypatch.setattr(progress.time, "monotonic", lambda: looked.release() or 0.0)
    with progress.shown():
        print(printed, end="")
        while looked.acquire(blocking=False):
            pass
        assert all(looked.acquire(timeout=30) for _ in range(3))
    assert terminal.getvalue().endswith(printed)


def test_a_log_gets_a_line_for_each_tenth_and_nothing_else(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with progress.shown(), progress.counted("Runs") as update:
        for done in range(21):
            update(done, 20)
    assert capsys.readouterr() == ("", "".join(f"Runs: {n} of 20\n" for n in range(2, 21, 2)))
