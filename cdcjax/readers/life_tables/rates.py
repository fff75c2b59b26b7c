"""Turn a column of probabilities, central rates, survivors or chances of survival into probabilities of death."""

import itertools
import re
import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cdcjax.errors import SettingsError
from cdcjax.membership.life_table import LifeTable
from cdcjax.readers.life_tables import headings
from cdcjax.readers.life_tables.layouts import Candidate
from cdcjax.readers.numerals import parse_number
from cdcjax.readers.workbooks import UNCALCULATED, UNCALCULATED_ADVICE

_NO_VALUE = {"", ".", "..", "-", "–", "—", ":", "na", "n/a", "nan", "#n/a"}
_NO_AGE = {"y_open", "open-ended age class"}  # Eurostat's row for the ages after its last.
_THIN_FROM = 85
_GAPS_FROM = 95
_EXTINCT = 1e-4
_SUDDEN_END = 0.3
_HIGHEST_CENTRAL_RATE = 10
_KIND_ADVICE = "Set mortality.kind to q (probabilities of death), m (central rates) or l (survivors)."
_REPEAT_ADVICE = (
    "Keep one row for each age. If another column tells the tables apart, choose one with "
    "'mortality.where={COLUMN: VALUE}'."
)


class Rates(NamedTuple):
    first_age: int
    values: Float[np.ndarray, " ages"]
    open_age: str
    """The last row's age as written, such as 90+, if it stands for all later ages and so gives no rate."""


def probabilities(candidate: Candidate, kind: str | None, place: str) -> Rates:
    """Convert a column to yearly probabilities of death."""

    def fault(row: int, age: object, problem: str) -> SettingsError:
        return SettingsError(f"{place}, {f'row {row}' if row else f'age {age}'}, column {candidate.column}: {problem}")

    entries: dict[int, tuple[int, float]] = {}
    open_age = None
    open_label = ""
    for (row, written, text), exposure in itertools.zip_longest(candidate.cells, candidate.exposures):
        if written.casefold() in _NO_AGE:
            open_label = written
            continue
        if not (found := headings.age_in(written)):
            raise fault(row, written, f"its age, {written!r}, is not a whole number. Give a row for each single age.")
        if (age := found[0]) in entries:
            raise fault(row, age, f"age {age} comes twice. {_REPEAT_ADVICE}")
        if UNCALCULATED in (text, exposure):
            raise fault(row, age, UNCALCULATED_ADVICE)
        try:
            lives = 1.0 if exposure is None else _value(exposure, candidate.mark)
            entries[age] = row, _value(text, candidate.mark) / lives if lives else np.nan
        except ValueError as error:
            raise fault(row, age, str(error)) from None
        if found[1]:
            open_age = age
            open_label = written
    given = [age for age, (_, value) in entries.items() if not np.isnan(value)]
    if len(given) < 2:
        raise SettingsError(f"{place}, column {candidate.column} has hardly any values. Give one for each age.")
    ages = range(min(given), max(given) + 1)
    for age in ages:
        if age not in entries:
            raise SettingsError(f"{place} skips age {age}. Give a table with a rate for every age.")
    values = np.array([entries[age][1] for age in ages])
    where = f"{place}, column {candidate.column}"
    is_survivors = (kind or candidate.kind) == "l" or (
        not (kind or candidate.kind) and _falls(values[~np.isnan(values)])
    )
    if not is_survivors and (end := _thin_from(values, ages)) < len(ages):
        warnings.warn(
            f"{where}: the data thin out from age {ages[end]}, so the table ends at age {ages[end - 1]}.", stacklevel=3
        )
        highest = np.nanmax(values)
        values = values[:end]
        ages = ages[:end]
    else:
        highest = np.nanmax(values)
    if np.isnan(values).any():
        age = ages[np.isnan(values).argmax()]
        raise fault(entries[age][0], age, "the value is missing. Fill it in.")

    def check(bad: np.ndarray, problem: str) -> None:
        if bad.any():
            age = ages[bad.argmax()]
            raise fault(entries[age][0], age, f"{entries[age][1]:g} {problem}")

    check(values < 0, "is negative. Correct it.")
    if not is_survivors and (span := headings.other_span_in(candidate.column)):
        raise SettingsError(f"{where}: {_span_problem(span)}")
    if candidate.shift.doubt:
        raise SettingsError(f"{where}: {candidate.shift.doubt}.")
    first = ages.start + candidate.shift.years
    if _is_expectation(values, ages):
        raise SettingsError(
            f"{where} holds expectations of life, or annuity factors: it falls by less than 1 for each year of age, "
            f"from {values[0]:.3g}. Give a table of death rates or survivors."
        )
    is_stated = kind is not None
    kind = kind or candidate.kind or _evident_kind(candidate, values, highest, where, is_open=open_age is not None)
    if kind == "l":
        check(np.diff(values, prepend=np.inf) > 0, "is more survivors than at the age before. Check mortality.kind.")
        _check_survivors(values, ages, candidate, where, is_stated=is_stated)
        alive = values[values > 0]
        if len(alive) < len(values) or alive[-1] <= _EXTINCT * alive[0]:
            alive = np.append(alive, 0.0)
        return Rates(first, 1 - alive[1:] / alive[:-1], open_label)
    if not any("%" in text for _, _, text in candidate.cells):
        scale = headings.scale_in(candidate.column) or headings.scale_in(candidate.group)
        scale = scale or headings.scale_in(candidate.context)
        # A title may be about other columns, so it counts only when these values cannot be fractions.
        values = values / (scale or (values.max() > 2 and headings.scale_in(candidate.title)) or 1)
    if kind == "m":
        check(values > _HIGHEST_CENTRAL_RATE, f"is not a central death rate. {_scale_advice(values, ages, kind)}")
        rates = np.minimum(values / (1 + values / 2), 1)
    elif kind == "p":
        check(values > 1, "is not a probability of surviving. Correct it.")
        rates = 1 - values
    else:
        check(values > 1, f"is not a probability of death. {_scale_advice(values, ages, kind)}")
        rates = values
    if open_age == ages[-1]:  # A value for all later ages together is not this age's rate.
        return Rates(first, rates[:-1], open_label)
    if rates[-1] == 1 and len(rates) > 1 and rates[-2] < _SUDDEN_END:
        warnings.warn(
            f"{where}: the chance of dying jumps from {rates[-2]:.2g} to 1, so nobody outlives age {ages[-1]}. If that "
            f"row is for all later ages together, write its age as {ages[-1]}+, and the table will be extended.",
            stacklevel=3,
        )
    return Rates(first, rates, open_label if open_age is None else "")


def _span_problem(span: str) -> str:
    return (
        f"{span!r} says that these are not rates for one year. Give yearly rates, such as 1 - (1 - q)^12 for a monthly "
        "q, and take that word out."
    )


def _value(text: str, mark: str | None) -> float:
    return np.nan if text.casefold() in _NO_VALUE else parse_number(text, mark)


def _falls(values: Float[np.ndarray, " ages"]) -> bool:
    return bool((np.diff(values) <= 0).all() and values[-1] < values[0] / 1.5 and values[0] >= 1)


def _is_expectation(values: Float[np.ndarray, " ages"], ages: range) -> bool:
    """Whether the values look like expectations of life, not survivors.

    Age plus expectation of life never falls, whereas out of 100 survivors some year always takes more than one.
    """
    is_gentle = np.diff(values).min() > -1.05 and values[-1] < values[0] / 1.5
    return bool(is_gentle and len(ages) > 10 and 2 < values[0] < 125 - ages.start and values[0] not in (10, 100))


def _check_survivors(
    values: Float[np.ndarray, " ages"], ages: range, candidate: Candidate, where: str, *, is_stated: bool
) -> None:
    """Check that falling values are survivors, since other functions of a life table fall with age too."""
    deaths = -np.diff(values)[max(50 - ages.start, 0) : max(80 - ages.start, 0)]
    if len(deaths) >= 15 and deaths[-1] > 0 and (np.diff(deaths) <= 0).all():
        raise SettingsError(
            f"{where} does not hold survivors, whose yearly fall grows until old age. It looks like Tx or a "
            "commutation column. Give lx or qx."
        )
    is_capital = re.search(r"(?<![A-Za-z])L\W?x", candidate.column)
    is_round = re.fullmatch(r"\d\.?0*(e.*)?", f"{values[0]:g}")
    if (is_capital or (ages.start == 0 and not candidate.kind)) and not (is_round or is_stated):
        raise SettingsError(
            f"{where} starts at no round number, so it may be years lived (Lx), which gives rates half a year too "
            "old. If it is, give lx or qx instead. If it counts survivors, set mortality.kind=l."
        )


def _thin_from(values: Float[np.ndarray, " ages"], ages: range) -> int:
    """Return the index from which so few are alive that rates are missing, nil or wild."""
    age = np.array(ages)
    with np.errstate(invalid="ignore"):
        is_wild = np.append((values[:-1] >= 2) & ~(values[1:] >= values[:-1] / 1.5), False) & (np.nanmedian(values) < 1)
    thin = ((age > _THIN_FROM) & ((values == 0) | is_wild)) | ((age >= _GAPS_FROM) & np.isnan(values))
    end = int(thin.argmax())
    if not end or (values[end - 1] == 1 and not np.nan_to_num(values[end:]).any()):
        return len(ages)
    while (
        end > 5 and ages[end - 1] > _THIN_FROM and not 0.7 < values[end - 1] / np.median(values[end - 6 : end - 1]) < 2
    ):
        end -= 1
    return end


def _scale_advice(values: Float[np.ndarray, " ages"], ages: range, kind: str) -> str:
    at_eighty = values[np.clip(80 - ages.start, 0, len(ages) - 1)]
    if at_eighty < 0.5:
        return "Correct it" + (", or if these are central rates, head the column mx" if kind == "q" else "") + "."
    if at_eighty > 30_000 or values[-1] < at_eighty / 2 or values[0] > at_eighty * 4:
        return "These look like counts. Give death rates, survivors, or deaths beside a column of exposures."
    scale = 10 ** round(np.log10(at_eighty / 0.06))
    return f'Correct it, or state the scale in the heading, as in "{kind}x per {max(scale, 100):,}".'


def _evident_kind(
    candidate: Candidate, values: Float[np.ndarray, " ages"], highest: float, where: str, *, is_open: bool
) -> str:
    text = "\n".join([candidate.column, candidate.group, candidate.context, candidate.title])
    text = text.casefold().replace("_", " ")
    if candidate.exposures:
        if not re.search(r"initial|central|population|years|\be\W?c", candidate.context.casefold()):
            raise SettingsError(
                f"{where} does not say which exposures it holds. If they are central, set mortality.kind=m. If they "
                "are initial, set mortality.kind=q."
            )
        return "q" if "initial" in candidate.context.casefold() else "m"
    says_q = re.search(r"\bq\(?x\b|probabilit", text)
    # The Human Mortality Database gives deaths, exposures and central rates in one layout, and never q.
    has_its_layout = candidate.year and candidate.column.casefold() in ("female", "male", "total") and not says_q
    is_titled = re.search(r"(period|cohort) \dx\d", text)
    if _falls(values) and not (has_its_layout and is_titled):
        return "l"
    if has_its_layout and is_titled:
        return "m"
    if values[-1] == 1 == values.max():
        return "q"
    if has_its_layout and (is_open or 1 < highest <= _HIGHEST_CENTRAL_RATE):
        return "m"
    if re.search(r"central (death |mortality )?rate|\bm\(?x\b", text) and not says_q:
        return "m"
    # Demographers mean central rates by "death rates", and actuaries often do not.
    if re.search(r"death rate|central", text) and not says_q:
        raise SettingsError(f"{where} could hold probabilities or central rates. {_KIND_ADVICE}")
    if 1 < values.max() <= _HIGHEST_CENTRAL_RATE and np.median(values) < 1 and not headings.scale_in(text):
        raise SettingsError(
            f"{where} has values over 1, so they are not probabilities. For central rates, set mortality.kind=m."
        )
    if (has_its_layout or is_open) and not says_q and values.max() <= 1:
        raise SettingsError(f"{where} could hold probabilities or central rates. {_KIND_ADVICE}")
    return "q"


def check_rise(table: LifeTable, candidate: Candidate, *, is_stated: bool) -> None:
    """Check that the rates rise as human death rates do, by about a tenth for each year of age.

    If they do not, it is a warning where the file or the user calls them mortality, and otherwise an error.
    """
    rates = {age: rate for age, rate in enumerate(table.rates, table.first_age) if 55 <= age < 90 and 0 < rate < 1}
    if len(rates) < 10:
        return
    slope, at_eighty = np.polyfit(np.array(list(rates)) - 80, np.log(list(rates.values())), 1)
    if slope < 0.04:
        reason = f"it does not rise with age as deaths do, but by {np.expm1(slope):.1%} a year from 55 to 89"
    elif not 0.008 < np.exp(at_eighty) < 0.3:
        reason = f"it gives a chance of dying of about {np.exp(at_eighty):.2g} at age 80"
    elif max(table.rates[max(95 - table.first_age, 0) :], default=1) < max(rates.values()) / 1.5:
        reason = "it falls away after age 90"
    else:
        return
    doubt = f"Table {table.name} does not look like yearly death rates: {reason}."
    about = f"{candidate.column} {candidate.group} {candidate.title}"
    # A title may use such a word for something else, so it counts only when the rates look wrong too.
    if span := headings.other_span_in(f"{about} {candidate.sheet}"):
        raise SettingsError(f"{doubt} {_span_problem(span)}")
    if candidate.kind == "p":
        raise SettingsError(f"{doubt} If the values are chances of surviving from one fixed age, head them lx.")
    if not (is_stated or candidate.kind or re.search(r"(?i)mortal|death|life table|\bq\(?x", about)):
        raise SettingsError(f"{doubt} Choose a mortality table or, if it is one, set mortality.kind to q, m or l.")
    warnings.warn(doubt, stacklevel=3)
