"""The lines that make cron or Windows's Task Scheduler run a paper account."""

import datetime as dt
import shlex
import subprocess
import sys
import zoneinfo
from pathlib import Path, PurePath

DAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
MONDAY = dt.date(2024, 1, 1)
AFTER_OPEN, AFTER_CLOSE = dt.time(9, 45), dt.time(18, 30)
LONGEST_TASK = 261
"""The characters that schtasks takes for a command."""


def instructions(file: Path, alpaca: bool) -> list[str]:
    """How to run an account each weekday, by hand and by this system's scheduler."""
    windows = sys.platform == "win32"
    by_hand = (subprocess.list2cmdline if windows else shlex.join)(["paper", "run", str(file)])
    lines, mondays = [f"After each close, run: bt-robust {by_hand}"], [_on_monday(AFTER_CLOSE)]
    if alpaca:
        lines.append(
            "Run it just after New York's open too. Sales sent in the evening fill at the open, "
            "and that run sends the purchases that they pay for."
        )
        mondays = [_from_new_york(AFTER_OPEN), _from_new_york(AFTER_CLOSE)]
    script = Path(sys.executable).with_name("bt-robust.exe" if windows else "bt-robust")
    program = [str(script)] if script.exists() else [sys.executable, "-P", "-m", "bt_robust"]
    if windows:
        keys = " Set Alpaca's keys with setx first." if alpaca else ""
        lines.append(f"Or add this to Task Scheduler, from a command prompt.{keys}")
        return lines + [task_line(program, file.absolute(), monday) for monday in mondays]
    lines.append("Or add this with crontab -e:")
    return lines + [cron_line(program, file.absolute(), monday, alpaca) for monday in mondays]


def cron_line(program: list[str], account: Path, monday: dt.datetime, keys: bool) -> str:
    """A line for cron, whose PATH lacks this program and whose environment lacks any ``keys``."""
    command = shlex.join([*program, "paper", "run", str(account)])
    command = f"{command} >> {shlex.quote(f'{account}.log')} 2>&1".replace("%", r"\%")
    days = _weekdays(monday)
    when = f"{monday.minute} {monday.hour} * * {days[0]}-{days[-1]}"
    return f"{when} . $HOME/.alpaca && {command}" if keys else f"{when} {command}"


def task_line(program: list[str], account: PurePath, monday: dt.datetime) -> str:
    """A schtasks command, or the task in words where schtasks could not take it."""
    start = " ".join([f'"{program[0]}"', *program[1:]])
    command = (
        f'cmd /c pushd "{account.parent}" && {start} paper run "{account.name}" '
        f'>> "{account.name}.log" 2>&1'
    )
    days = ",".join(DAYS[day] for day in _weekdays(monday))
    if len(command) > LONGEST_TASK or "'" in command:
        return f"In Task Scheduler's window, create a task for {days} at {monday:%H:%M}: {command}"
    quoted = command.replace('"', "'")  # schtasks turns these back into double quotes
    return (
        f'schtasks /Create /TN "bt-robust {account.name} {monday:%H%M}" /SC WEEKLY /D {days} '
        f'/ST {monday:%H:%M} /TR "{quoted}"'
    )


def _on_monday(time: dt.time) -> dt.datetime:
    return dt.datetime.combine(MONDAY, time)


def _from_new_york(time: dt.time) -> dt.datetime:
    """The local day and time that is never before New York's on a Monday, in any season."""
    zone, today = zoneinfo.ZoneInfo("America/New_York"), dt.date.today()
    year = (dt.datetime.combine(today + dt.timedelta(weeks=n), time) for n in range(52))
    ahead = (each.replace(tzinfo=zone).astimezone().replace(tzinfo=None) - each for each in year)
    return _on_monday(time) + max(ahead)


def _weekdays(monday: dt.datetime) -> range:
    first = monday.isoweekday() % 7
    return range(first, first + 5)
