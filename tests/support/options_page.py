"""Prints docs/options.md from the table of options."""

from itertools import groupby

from bt_robust.options import OPTIONS

INTRODUCTION = """# Options

Each option is a flag, a key in a config file and a keyword in Python: `--max-weight` is
`max_weight`. Those from "Strategy" on are also parameters in a Cerebro script.
`python -m tests.support.options_page` generates this page.
"""


def shown(default):
    if isinstance(default, bool):
        return "on" if default else ""
    return f"{default:,.10g}" if isinstance(default, float) else str(default or "")


def page():
    lines = [INTRODUCTION]
    for panel, rows in groupby((r for r in OPTIONS.values() if r.kind), lambda row: row.panel):
        lines += [f"## {panel}\n", "| Flag | Default | Meaning |", "|---|---|---|"]
        for row in rows:
            allowed = ", ".join(f"`{each}`" for each in row.choices.split())
            meaning = row.help.replace("*", r"\*") + (f" Values: {allowed}." if allowed else "")
            default = shown(row.default) if row.default else ""
            lines.append(f"| `--{row.name.replace('_', '-')}` | {default} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
