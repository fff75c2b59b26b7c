"""The errors that a user can cause and mend."""

import contextlib
import difflib
import re
import warnings
from collections.abc import Callable, Iterable, Iterator

PERSONAL = " Members concerned: "
"""What follows this in a warning is about individuals, so a report leaves it out."""

_NOT_MODELLED = {
    r"lump|lumpsums?|pcls|(tax free|retirement) cash": "lump sums, other than by members.cash_share",
    r"tax|taxes|taxation|national insurance|(annual|lifetime) allowance": "tax or National Insurance",
    r"ill|illhealth|health|incapacity|disability|sickness": "ill-health retirement",
    r"(early|late|flexible|phased|partial) retire\w*|erf|lrf": (
        "early or late retirement, other than by a file's retirement ages and members.retirement_factor"
    ),
    r"guarantee\w*|underpin|gmp|minimum pension": "guarantees",
    r"death (in service|benefits?|grants?)|life (assurance|insurance|cover)": "lump sums on death",
    r"child|childs|children|childrens|orphans?": "children's pensions",
    r"transfers? in": "transfers into the fund",
    r"divorce|pension sharing": "pension sharing on divorce",
    r"avcs?|voluntary contributions?": "additional voluntary contributions",
    r"state pension": "the State Pension",
    r"covenant|deficit|recovery plan": "an employer's support for a deficit",
    r"buffers?": "buffers, except as an increase rule that you write in Python",
}
"""Words in a key, with what they ask for."""


class CdcjaxError(Exception):
    """A problem with a plain explanation. The command prints it without a traceback."""


class SettingsError(CdcjaxError, ValueError):
    """The error for bad settings or input files. Its `problems` is a tuple of messages, each with a cause and a fix.

    >>> import cdcjax
    >>> try:
    ...     cdcjax.run("theory", cdcjax.FlatScheme(cap=5))
    ... except cdcjax.SettingsError as error:
    ...     print(error.problems[0])
    scheme.cap=5 is out of range. Give a number from -0.25 to 0.5, or null. Rates are fractions: for 5% write 0.05.
    """

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  - ".join([f"{len(self.problems)} problems:", *self.problems])


class NumericalError(CdcjaxError, ArithmeticError):
    """The error for a run whose numbers cannot be trusted, which then gives no results.

    An increase could not be solved, a value overflowed, or a rule of your own broke the fund. The message says which.
    """


def refuse(problems: Iterable[str]) -> None:
    """Raise one error that lists every problem, if there are any."""
    if listed := list(problems):
        raise SettingsError(*listed)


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


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word or, failing that, all of them."""
    options = list(known)
    if close := difflib.get_close_matches(word, options, n=1):
        return f"Did you mean {close[0]}?"
    return f"Choose from: {', '.join(options)}."


def key_advice(key: str, known: Iterable[str]) -> str:
    """What to do about a key that is not a setting. A near spelling would mislead someone who made no slip."""
    words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", key.rpartition(".")[2])).lower()
    for pattern, subject in _NOT_MODELLED.items():
        if re.search(rf"\b({pattern})\b", words):
            return f"cdcjax does not model {subject}. Leave the key out, and allow for that when you read the results."
    options = list(known)
    return suggestion(key, options) if options else "Leave it out."
