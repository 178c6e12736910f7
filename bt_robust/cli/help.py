"""A command's ``--help``, with examples and everyday options, and its ``--help-all``."""

import textwrap
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from bt_robust.cli import config
from bt_robust.cli.guide import EVERYDAY, EXAMPLES, PLACEHOLDERS, UNITS
from bt_robust.options import OPTIONS, choices

HELP_ALL = "--help-all"
BY_TYPE = {int: "N", int | None: "N", float: "NUMBER", float | None: "NUMBER"}
_INDENT = 27


class Command(TyperCommand):
    """Help in plain text, which any stream can take."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if HELP_ALL in args and not ctx.resilient_parsing:
            formatter = ctx.make_formatter()
            self.format_help(ctx, formatter, everything=True)
            print(formatter.getvalue(), end="")
            raise typer.Exit
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any, everything: bool = False) -> None:
        name = " ".join(config.names_of(ctx))
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        options = [each for each in self.params if each not in arguments]
        everyday = [] if everything else EVERYDAY.get(name, "").split()
        by_name = {each.name: each for each in options}
        shown = [by_name[each] for each in everyday] or options
        words = [each.metavar or str(each.name).upper() for each in arguments]
        formatter.write_usage(ctx.command_path, " ".join([*words, "[OPTIONS]"]))
        formatter.write_paragraph()
        formatter.write_text(self.help or "")
        with formatter.section("Examples"):
            for example in EXAMPLES[name]:
                formatter.write(f"  bt-robust {example}\n")
        rows = {"Arguments": [(w, _text(each)) for w, each in zip(words, arguments, strict=True)]}
        rows |= {"Everyday options" if everyday else "Options": []}
        for each in shown:
            panel = "Everyday options" if everyday else getattr(each, "rich_help_panel", None)
            rows.setdefault(panel or "Options", []).append((_flags(each), described(each)))
        _write(formatter, rows)
        used = {_placeholder(each) for each in shown}
        closing = [text for word, text in UNITS.items() if word in used]
        if hidden := len(options) - len(shown):
            closing.append(f"{HELP_ALL} lists {hidden} more options.")
        formatter.write_paragraph()
        for line in closing:
            formatter.write_text(line)


class Group(TyperGroup):
    """The list of commands, in the same plain text."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if args in ([], [HELP_ALL]) and not ctx.resilient_parsing:
            print(ctx.get_help())
            raise typer.Exit(0 if args else 2)
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write_usage(ctx.command_path, "COMMAND [OPTIONS]")
        formatter.write_paragraph()
        formatter.write_text(self.help or "")
        commands = [(name, _text(each).split("\n")[0]) for name, each in self.commands.items()]
        options = [(each.opts[0], _text(each)) for each in self.get_params(ctx)]
        _write(formatter, {"Commands": commands, "Options": options})


def _write(formatter: Any, lists: dict[str, list[tuple[str, str]]]) -> None:
    for heading, lines in lists.items():
        if lines:
            with formatter.section(heading):
                formatter.write("".join(_entry(*line, formatter.width) for line in lines))


def _entry(flags: str, text: str, width: int) -> str:
    """Two columns. Lines never break at a hyphen, which would split the name of a strategy."""
    lines = textwrap.wrap(text, max(width - _INDENT, 30), break_on_hyphens=False) or [""]
    lines = ["", *lines] if len(flags) > _INDENT - 4 else lines
    return f"  {flags:{_INDENT - 2}}" + ("\n" + " " * _INDENT).join(lines) + "\n"


def _text(parameter: Any) -> str:
    return str(parameter.help or "")


def _placeholder(option: Any) -> str:
    if option.is_flag:
        return ""
    if option.name in PLACEHOLDERS:
        return PLACEHOLDERS[option.name]
    if option.name in OPTIONS and choices(option.name):
        return "CHOICE"
    return str(option.metavar or "TEXT")


def _flags(option: Any) -> str:
    """A switch shows its ``--no-`` form only if it is on by default."""
    default = OPTIONS[option.name].default if option.name in OPTIONS else option.default
    flags = option.opts + (option.secondary_opts if default is True else [])
    return f"{', '.join(flags)} {_placeholder(option)}".strip()


def described(option: Any) -> str:
    """What an option does, with any choices, and its default unless its text gives that."""
    text = _text(option)
    if option.name in OPTIONS and (allowed := choices(option.name)):
        names = (each if each[0].isalpha() else f'"{each}"' for each in allowed)
        text += f" Choices: {', '.join(names)}."
    if option.required:
        return f"{text} Required."
    if "default" in text.lower():
        return text
    default = option.default
    if default is None and option.name in OPTIONS and option.rich_help_panel:
        default = OPTIONS[option.name].default
    if option.is_flag:
        default = "on" if default else "off"
    elif isinstance(default, int | float):
        default = f"{default:,.10g}"
    return f"{text} Default: {'none' if default is None else default}."
