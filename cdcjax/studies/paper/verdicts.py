"""What a claim is, and the rules by which one is judged. Each of the paper's words has one meaning throughout."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from cdcjax.analysis.setup import Run
from cdcjax.engine.statistics import Estimate
from cdcjax.studies.paper.evidence import NAMES

REPRODUCED = "reproduced"
UNDER_A_READING = "reproduced under a stated reading"
DIFFERS = "differs"
UNCHECKED = "cannot be checked here"

# What a verdict compares. It depends on where the evidence comes from, and never on our result.
LIKE_FOR_LIKE = "like for like"
ITSELF = "the paper against itself"
STAND_IN = "stand-in generator"
NO_COMPARISON = "none"

CONVENTION = (
    "Each verdict makes one of three comparisons. Like for like: our result is set against the paper's, in a model "
    "that the paper specifies in full. The paper against itself: its words are set against its own formulas or "
    "figures, so no simulation of ours decides it. Stand-in generator: the paper's scenario generator is unpublished "
    "and ours stands in, so a difference may be due to that. "
    'Words have one meaning throughout. "About", "similar", "constant", "small" and "hardly" mean within 10%. '
    '"Close" and "very similar" mean within 5%. "Slightly", "just over", "almost" and "not quite" mean on the stated '
    'side, by under 10%. "Markedly", "significantly" and "large" mean by over 10%. "Much" and "considerably" mean by '
    'over a factor of two, and "of the order of" by less. A yearly rate is "about" another within half a point. '
    '"Always", and any claim about a range of ages, years or generations, must hold at every one. These rules are '
    'applied to our estimate with no allowance for its error; "marginal" marks a verdict that two errors would change. '
    "A printed number must agree to its last digit, give or take three errors of the difference, taking the paper's "
    "error as equal to ours, or in section 5 to ours at 100,000 scenarios. ± is one standard error. Anything under "
    "1e-12 is only rounding, and is printed as 0. A lead is a ratio of median lifetime pensions, less 1, and its "
    "error is paired."
)
MOST_ERRORS = 4.5
"""The largest of a few thousand normal errors stays under this."""
_ROUNDING = 1e-12
"""Smaller figures differ from one machine to the next."""


class Row(NamedTuple):
    """What the scorecard says of one claim."""

    ours: str
    verdict: str
    basis: str
    """What was measured, the rule that it had to meet, and any reading."""
    paper: str = "holds"
    paper_value: float = math.nan
    value: float = math.nan
    value_se: float = math.nan
    claim: str = ""
    kind: str = ""
    """One of finding, number, statement, check and unchecked."""
    comparison: str = NO_COMPARISON


class Rule:
    """What a figure must be for a claim to hold."""

    def judge(self, figure: Any, measure: str, run: Run) -> Row:
        """Give the verdict on our figure, which `measure` describes. One that is undefined never holds."""
        raise NotImplementedError


class Claim(NamedTuple):
    """One of the paper's claims, with all that is needed to check it."""

    text: str
    """Where the paper makes it, and what it says."""
    measure: str
    """Our figure in words or, for a claim that cannot be checked, the reason."""
    figure: Any = None
    """Our side of the claim, in the form that its rule takes."""
    rule: Rule | None = None
    comparison: str = ""
    """What the verdict compares, if that is not the same as in the rest of its section."""
    reading: tuple[str, Any] | None = None
    """A departure from the paper's text and our figure under it, to be tried if the claim fails as it is written."""
    papers_own: Any = None
    """The same figure from the paper's printed numbers. If that breaks the rule, the paper differs from itself."""

    def judge(self, run: Run, comparison: str = NO_COMPARISON, kind: str = "") -> Row:
        """Make the claim's row of the scorecard. `comparison` and any `kind` are those of its section."""
        if self.rule is None:
            return Row("not run", UNCHECKED, self.measure, claim=self.text, kind=kind)
        judged = functools.partial(self.rule.judge, measure=self.measure, run=run)
        row = judged(self.figure)
        comparison = self.comparison or comparison
        if self.papers_own is not None and (own := judged(self.papers_own)).verdict == DIFFERS:
            row = row._replace(ours=f"{row.ours} (by the paper's own figures, {own.ours})", verdict=DIFFERS)
            comparison = ITSELF
        elif self.reading and row.verdict == DIFFERS:
            words, figure = self.reading
            other = judged(figure)
            row = other._replace(
                ours=f"{other.ours} (as written, {row.ours})",
                verdict=UNDER_A_READING if other.verdict == REPRODUCED else DIFFERS,
                basis=f"{other.basis} Reading: {words}.",
            )
        kind = kind or ("statement" if row.paper == "holds" else "number")
        return row._replace(claim=self.text, kind=kind, comparison=comparison)


def number(text: str, stated: Rule, figure: Any, note: str = "", comparison: str = "") -> Claim:
    """Declare a number that the paper gives. Its text already says what is measured."""
    return Claim(text, note, figure, stated, comparison)


def written(figure: Any, *, percent: bool = False, digits: int = 5) -> str:
    """Write a figure to the second digit of its standard error. One with no error has `digits` significant digits."""
    figure = _as_estimate(figure)
    if not np.isfinite(figure.value):
        return "undefined"
    scale, sign = (100, "%") if percent else (1, "")
    value, error = (scale * _without_rounding(part) for part in (figure.value, figure.standard_error))
    if not 1e-7 * abs(value) < error < math.inf:
        return f"{value:.{digits}g}{sign}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f}{sign} ± {error:.{decimals}f}"


def _without_rounding(value: Any) -> float:
    return 0.0 if abs(value) < _ROUNDING else float(value)


def _as_estimate(figure: Any) -> Estimate:
    return figure if isinstance(figure, Estimate) else Estimate.alone(figure, 0)


def _verdict(holds: Any) -> str:
    return REPRODUCED if holds else DIFFERS


@dataclasses.dataclass(frozen=True)
class Range(Rule):
    """The values that a claim's wording allows. The range leaves out its ends, so a tie is not "higher".

    The figure is a number, an array or an `Estimate`, or those by design or by name. Every value must be in the range.
    """

    low: float = -math.inf
    high: float = math.inf
    percent: bool = True

    def holds(self, values: Any, slack: Any = 0) -> np.ndarray:
        return np.asarray((self.low - slack < values) & (values < self.high + slack))

    def __str__(self) -> str:
        low, high = (written(end, percent=self.percent and end != 0, digits=4) for end in (self.low, self.high))
        if math.isinf(self.low) or math.isinf(self.high):
            return f"under {high}" if math.isinf(self.low) else f"over {low}"
        return f"within {high}" if self.low == -self.high else f"from {low} to {high}"

    def margin(self, values: Any, errors: Any) -> str:
        """Mark a verdict that two standard errors would change."""
        return ", marginal" if self.holds(values, 2 * errors).all() != self.holds(values, -2 * errors).all() else ""

    def judge(self, figure: Any, measure: str, run: Run) -> Row:
        named = figure if isinstance(figure, dict) else {"": figure}
        parts = {name: _as_estimate(part) for name, part in named.items()}
        values = np.concatenate([np.ravel(part.value) for part in parts.values()])
        errors = np.concatenate([np.ravel(part.standard_error) for part in parts.values()])
        holds = all(np.size(part.value) for part in parts.values()) and self.holds(values).all()
        ours = "; ".join(f"{NAMES.get(name, name)} {self._summary(part)}".strip() for name, part in parts.items())
        row = Row(ours + self.margin(values, errors), _verdict(holds), f"{measure}: {self}.")
        return row._replace(value=values.item(), value_se=errors.item()) if values.size == 1 else row

    def _summary(self, figure: Estimate) -> str:
        """Write one value with its error, or the least and the greatest of several and how many of them fail."""
        if not np.ndim(figure.value):
            return written(figure, percent=self.percent, digits=3)
        if not figure.value.size:
            return "no cases"
        ends = (written(end, percent=self.percent, digits=3) for end in (figure.value.min(), figure.value.max()))
        misses = (~self.holds(figure.value)).sum()
        return " to ".join(ends) + (f", failing in {misses} of {figure.value.size}" if misses else "")


# The paper's words. Each is for a relative gap, one figure / another - 1, or else for a rate or a profit.
ABOUT = Range(-0.1, 0.1)
CLOSE = Range(-0.05, 0.05)
SAME_ORDER = Range(-0.5, 1)
MORE = Range(low=0)
SLIGHTLY_MORE = Range(0, 0.1)
MARKEDLY_MORE = Range(low=0.1)
MUCH_MORE = Range(low=1)
LESS = Range(high=0)
SLIGHTLY_LESS = Range(-0.1, 0)
MODESTLY_LESS = Range(-0.5, 0)
MUCH_LESS = Range(high=-0.5)
NOT_MUCH_LESS = Range(low=-0.5)
SAME_RATE = Range(-0.005, 0.005)
HIGHER_RATE = Range(low=0.005)
# For amounts, such as salaries and years.
POSITIVE = Range(low=0, percent=False)
NEGATIVE = Range(high=0, percent=False)


@dataclasses.dataclass(frozen=True)
class Roughly(Rule):
    """A number that the paper gives with a word, as in "about 10". The figure is a number or an `Estimate`."""

    text: str
    value: float
    word: Range = ABOUT

    def judge(self, figure: Any, measure: str, run: Run) -> Row:
        ours = _as_estimate(figure)
        allowed = Range(self.value * (1 + self.word.low), self.value * (1 + self.word.high), self.text.endswith("%"))
        text = written(ours, percent=allowed.percent) + allowed.margin(ours.value, ours.standard_error)
        basis = f"{str(allowed).capitalize()}. {measure}".strip()
        values = self.value, float(ours.value), float(ours.standard_error)
        return Row(text, _verdict(allowed.holds(ours.value)), basis, self.text, *values)


@dataclasses.dataclass(frozen=True)
class Printed(Rule):
    """A number as the paper prints it. The figure is a number or an `Estimate`.

    The two must agree to the last digit, which may have been rounded or cut short, give or take three standard errors
    of their difference. That error is ours × √(1 + the paper's sampling variance / ours).
    """

    text: str
    scenarios: int | None = None
    """The size of the paper's sample. None takes its error to be the same as ours."""

    @property
    def value(self) -> float:
        return float(self.text.rstrip("%")) * self._scale

    @property
    def _scale(self) -> float:
        return 0.01 if self.text.endswith("%") else 1

    def agrees(self, ours: Estimate, variance_ratio: float = 1) -> bool:
        last_digit = self._scale * 10.0 ** -len(self.text.rstrip("%").partition(".")[2])
        sampling = 3 * math.sqrt(1 + variance_ratio) * ours.standard_error
        return bool(abs(ours.value - self.value) < 0.999 * last_digit + sampling)

    def judge(self, figure: Any, measure: str, run: Run) -> Row:
        ours = _as_estimate(figure)
        holds = self.agrees(ours, run.scenarios / self.scenarios if self.scenarios else 1)
        basis = f"Within its last digit, and sampling error. {measure}".strip()
        values = self.value, float(ours.value), float(ours.standard_error)
        return Row(written(ours, percent=self.text.endswith("%")), _verdict(holds), basis, self.text, *values)


@dataclasses.dataclass(frozen=True)
class Identity(Rule):
    """An equation that holds in every scenario, but for rounding. The figure is an array of the gaps in it."""

    tolerance: float = 1e-9
    """The largest gap that is allowed in double precision."""

    def judge(self, figure: Any, measure: str, run: Run) -> Row:
        tolerance = self.tolerance if run.precision == "float64" else 1e-3
        worst = np.abs(np.asarray(figure)).max()
        ours = f"out by at most {written(worst, digits=1)}" if np.isfinite(worst) else written(worst)
        return Row(ours, _verdict(worst < tolerance), f"{measure}, to {tolerance:g}.")


class Zero(Rule):
    """Values that should all be zero, but for sampling error. The figure is an `Estimate` of them."""

    def judge(self, figure: Any, measure: str, run: Run) -> Row:
        gaps = np.abs(figure.value)
        holds = (gaps <= MOST_ERRORS * figure.standard_error + 1e-5).all()
        return Row(f"out by at most {gaps.max():.1%}", _verdict(holds), f"{measure}: within {MOST_ERRORS} errors of 0.")


@dataclasses.dataclass(frozen=True)
class OwnTest(Rule):
    """A test that the claim's measure states in full. The figure is whether it is passed, and our result in words."""

    paper: str = "holds"

    def judge(self, figure: Any, measure: str, run: Run) -> Row:
        holds, ours = figure
        return Row(ours, _verdict(holds), measure, self.paper)
