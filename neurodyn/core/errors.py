"""Errors and warnings that say where, what and what to do."""

import difflib
import inspect
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent.parent)


class NeurodynError(ValueError):
    """A problem with the input or the settings, which the user can mend."""


class NeurodynWarning(UserWarning):
    """The work went on, but something was left out or looks wrong."""


def warn(message: str) -> None:
    """Warn at the line of the user's code that led here."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, NeurodynWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the package's warnings, each once, into a list that is filled when the block ends."""
    messages: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", NeurodynWarning)
            yield messages
    finally:
        for text, warning in {str(warning.message): warning for warning in caught}.items():
            if issubclass(warning.category, NeurodynWarning):
                messages.append(text)
            else:
                warnings.warn_explicit(text, warning.category, warning.filename, warning.lineno)


def listing(items: Iterable[Any], limit: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    names = [str(item) for item in items]
    if len(names) > limit:
        return f"{', '.join(names[:limit])} and {len(names) - limit} more"
    return ", ".join(names) or "none"


def counted(count: int, noun: str) -> str:
    """For example "1 trial" or "3 trials"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def bare(name: Any) -> str:
    """A name without its case, spaces and punctuation, to see whether two were meant as one."""
    return "".join(filter(str.isalnum, str(name).casefold()))


def did_you_mean(name: Any, options: Iterable[Any]) -> str:
    """A sentence with a leading space that offers the closest option, or nothing."""
    by_folded = {str(option).casefold(): option for option in options}
    wanted = str(name).casefold()
    close = [own for own in by_folded if bare(own) == bare(wanted) != ""]
    close = close or difflib.get_close_matches(wanted, by_folded, n=1)
    return f' Did you mean "{by_folded[close[0]]}"?' if close else ""


def unknown(noun: str, name: Any, options: Iterable[Any], *, where: str = "") -> NeurodynError:
    """The error for a name that isn't among the options."""
    options = list(options)
    opening = f"{where}: no" if where else "No"
    return NeurodynError(
        f'{opening} {noun} "{name}".{did_you_mean(name, options)} '
        f"{noun[0].upper()}{noun[1:]}s: {listing(options, 30)}."
    )


def check_option(parameter: str, value: Any, options: Iterable[Any]) -> None:
    """Require one of a fixed set of values."""
    options = list(options)
    if value not in options:
        raise NeurodynError(
            f"{parameter}={value!r} is not allowed.{did_you_mean(value, options)} "
            f"Use one of: {listing(map(repr, options))}."
        )


def check_count(parameter: str, value: Any, minimum: int = 1) -> int:
    """Require a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise NeurodynError(f"{parameter}={value!r} must be a whole number, {minimum} or more.")
    return int(value)


def check_positive(parameter: str, value: Any) -> float:
    """Require a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise NeurodynError(f"{parameter}={value!r} must be a number above 0.")
    return float(value)


def check_alpha(alpha: Any) -> float:
    """Require a significance level."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise NeurodynError(f"alpha={alpha!r} must be a number between 0 and 1, such as 0.05.")
    return float(alpha)
