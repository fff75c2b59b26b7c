"""Labels that users give to their designs and stresses."""

import contextlib
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from cdcjax.errors import NumericalError, SettingsError


def label_problems(key: str, given: Any, most: int, example: str) -> Iterator[str]:
    """For a setting that is null, or maps labels to anything."""
    if given is None:
        return
    if not isinstance(given, Mapping) or not 1 <= len(given) <= most:
        found = f"{key} has {len(given)} labels" if isinstance(given, Mapping) else f"{key}={given!r} has no labels"
        yield f"{found}. Give 1 to {most}, as in {key}={example}, or null."
        return
    for label in given:
        if label is None or isinstance(label, bool):
            yield f"{key} has a label that reads as {label}, as yes, no, on and off do in YAML. Put it in quotes."
        elif not str(label).strip() or any(unicodedata.category(sign) in ("Cc", "Cs") for sign in str(label)):
            yield f"{key} has the label {label!r}. Give a label of visible text, on one line."
    if len({str(label) for label in given}) < len(given):
        yield f"{key} has one label as both a number and text. Rename one."


@contextlib.contextmanager
def reworded(words: Callable[[str], str]) -> Iterator[None]:
    """Pass on the errors and warnings of this block, in other words."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except SettingsError as error:
        raise SettingsError(*map(words, error.problems)) from error.__cause__
    except NumericalError as error:
        raise NumericalError(words(str(error))) from None
    finally:
        for warning in caught:
            warnings.warn(words(str(warning.message)), warning.category, stacklevel=3)
