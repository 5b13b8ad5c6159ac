"""Reading flags by the rules of KenLM's programs, which use Boost or C's getopt."""

import getopt
import re
import textwrap
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pipeline.running.budget import machine_memory
from smoothing.errors import UsageError, unknown_name

_UNITS = "bKMGTPEZY"
_SIZE = re.compile(rf"\s*\+?((?:\d+\.?\d*|\.\d+)(?:[eE]\+?\d\d?)?)\s*([{_UNITS}kmgt%]?)(?:i?B)?\s*")


class Flag(NamedTuple):
    """A long flag of `lmplz`. `values` is the number that it takes, as in a regular expression."""

    name: str
    values: Literal["0", "1", "?", "+", "*"]
    metavar: str
    help: str
    letter: str = ""


def long_flags(
    arguments: Sequence[str], original: Sequence[Flag], added: Sequence[Flag]
) -> tuple[dict[str, list[str]], list[str]]:
    """Return the values of each flag that is given, and the arguments that belong to no flag.

    A prefix that names one of the `original` flags keeps that meaning, whatever is `added`.
    """
    given: dict[str, list[str]] = {}
    rest, stray = list(arguments), list[str]()
    while rest and (argument := rest.pop(0)) != "--":
        if not _is_flag(argument):
            stray.append(argument)
            continue
        flag, values = _named(argument, original, added)
        if flag.values in "1+" and not values:
            if not rest:
                raise UsageError(f"--{flag.name} needs a value.")
            values.append(rest.pop(0))
        while rest and not _is_flag(rest[0]) and (flag.values in "+*" or _lacks_one(flag, values)):
            values.append(rest.pop(0))
        if flag.name in given and flag.values not in "+*":
            raise UsageError(f"--{flag.name} is given more than once.")
        given.setdefault(flag.name, []).extend(values)
    return given, stray + rest


def _is_flag(argument: str) -> bool:
    return argument.startswith("-") and argument != "-"


def _lacks_one(flag: Flag, values: list[str]) -> bool:
    return flag.values == "?" and not values


def _named(
    argument: str, original: Sequence[Flag], added: Sequence[Flag]
) -> tuple[Flag, list[str]]:
    """Return the flag, and any value that is joined to it, as in --order=5 or -o5."""
    if not argument.startswith("--"):
        if not (found := [flag for flag in original if flag.letter == argument[1]]):
            raise UsageError(f"unknown flag {argument[:2]}. --help lists the flags.")
        return found[0], [argument[2:]] if argument[2:] and found[0].values != "0" else []
    name, equals, value = argument[2:].partition("=")
    found = (
        [flag for flag in (*original, *added) if flag.name == name]
        or [flag for flag in original if flag.name.startswith(name)]
        or [flag for flag in added if flag.name.startswith(name.replace("_", "-"))]
    )
    if not found:
        raise unknown_name("flag", f"--{name}", [f"--{flag.name}" for flag in (*original, *added)])
    if len(found) > 1:
        raise UsageError(f"--{name} could be {' or '.join(f'--{flag.name}' for flag in found)}.")
    if equals and (found[0].values == "0" or not value):
        wanted = "takes no value" if found[0].values == "0" else "needs a value after the ="
        raise UsageError(f"--{found[0].name} {wanted}.")
    return found[0], [value] if equals else []


def described(flags: Sequence[Flag]) -> str:
    """List the flags with their help, in two columns."""
    lines = []
    for flag in flags:
        names = f"-{flag.letter}, " * bool(flag.letter) + f"--{flag.name} {flag.metavar}"
        first, others = f"  {names:<30}", " " * 32
        lines += textwrap.wrap(flag.help, 100, initial_indent=first, subsequent_indent=others)
    return "\n".join(lines)


def short_flags(arguments: Sequence[str], letters: str) -> tuple[list[tuple[str, str]], list[str]]:
    """Return the flags with their values, and the other arguments, which may stand among them."""
    try:
        flags, others = getopt.gnu_getopt(list(arguments), letters + "h", ["help"])
    except getopt.GetoptError as error:
        raise UsageError(f"{error}. -h lists the flags.") from None
    return [("-h" if flag == "--help" else flag, value) for flag, value in flags], others


def whole_number(text: str, flag: str, least: int = 0, most: int = (1 << 63) - 1) -> int:
    if not re.fullmatch(r"\+?[0-9]{1,20}", text) or not least <= int(text) <= most:
        reach = f"from {least} " + (f"to {most}" if most < 1 << 62 else "up")
        raise UsageError(f"{flag} must be a whole number {reach}, not {text!r}.")
    return int(text)


def number(text: str, flag: str) -> float:
    if not re.fullmatch(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf)", text, re.I):
        raise UsageError(f"{flag} must be a number, not {text!r}.")
    return float(text)


def size(text: str, flag: str) -> int:
    """Read a number of bytes as GNU sort does, for which a bare number counts kibibytes."""
    if not (found := _SIZE.fullmatch(text)):
        raise UsageError(f"{flag} must be a size such as 4G, 500M or 80%, not {text!r}.")
    amount, unit = float(found[1]), found[2] or "K"
    if unit == "%":
        return int(amount * machine_memory() / 100)
    return int(amount * (1 << 10 * _UNITS.upper().index(unit.upper())))
