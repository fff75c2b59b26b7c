"""Today's yield curve, from a small table or a publisher's workbook, as annual effective yields over CPI."""

import dataclasses
import datetime
import math
import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from cdcjax.economies.spot_curve import SpotCurve
from cdcjax.errors import SettingsError
from cdcjax.readers import formats
from cdcjax.readers.cells import has_no_value, is_date, is_number, parse_date, parse_number, parse_years, shown_order
from cdcjax.readers.layout import Axis, Series, find_series, label_advice
from cdcjax.readers.table import Limit, Row, Sheet, open_files
from cdcjax.readers.where import Where, as_list, listed, named_columns, one_of, setting
from cdcjax.readers.words import (
    ANY_CURVE,
    BANK,
    COMPOUNDING,
    CURVE_COLUMNS,
    CURVES,
    GILT_MARKET,
    MEASURES,
    PRICE_INDICES,
    TERM_UNITS,
    TERM_WORDS,
    UNITS,
    matching,
    plain,
    same_name,
    says,
    without,
)

REAL, NOMINAL, INFLATION = ROLES = ("real_yield", "nominal_yield", "cpi_growth")
REFORM = datetime.date(2030, 2, 1)
"""From this month RPI takes the methods of CPIH, which all but ends its gap over CPI."""

_LIMIT = Limit("a yield curve", "Save the curve that you want as a file of its own.")
_PLAUSIBLE = {REAL: (-0.15, 0.15), NOMINAL: (-0.05, 0.25), INFLATION: (-0.1, 0.25)}
_LARGEST_FRACTION = {REAL: 0.1, NOMINAL: 0.2, INFLATION: 0.2}
_DIVISORS = {"fractions": 1, "per cent": 100, "basis points": 10_000}
_TIMES_A_YEAR = {"half-yearly": 2, "quarterly": 4, "monthly": 12}
_LONGEST_TERM = 150
_LARGEST_GAP = 0.03
_WILD = 0.025
_WEEK = datetime.timedelta(7)
_SHORT_YEARS = range(1970, 2070)  # The Bank of England's curves start in 1970.
_ANY_UNIT = "|".join(TERM_UNITS.values())
_PLAIN_TABLE = (
    "Or save the curve as a plain table, with one row of headings and a row for each term: term (in years), and beside "
    "it real_yield, nominal_yield or cpi_growth (annual effective spot rates, as fractions)."
)
_SAY_UNIT = "Set economy.curve_in_percent to true if 1.5 means 1.5%, or to false if 0.015 does."
_GAP_EXAMPLES = (
    "as in economy.rpi_gap=0.009 for a gap that ends at RPI's reform in February 2030, or "
    "'economy.rpi_gap={0: 0.009, 3.5: 0}' for one that ends after 3.5 years"
)

Rates = dict[float, float]
"""Annual effective spot rates by term in years, in order of term."""
ByTerm = Float[np.ndarray, " terms"]


@dataclasses.dataclass(frozen=True, eq=False)
class _Curve:
    """One kind of rate, perhaps on many days."""

    name: str
    """Its heading and labels."""
    names: list[str]
    """Everything that a user may call it."""
    groups: str
    titles: list[str]
    """The text above the table, the sheet's name, any notes, and the conventions of its format, in order of trust."""
    days: dict[datetime.date | None, list[Series]]

    @property
    def series(self) -> Series:
        return next(iter(self.days.values()))[0]

    @property
    def texts(self) -> list[str]:
        return [self.name, self.groups, *self.titles]

    @property
    def place(self) -> str:
        name = f"{self.groups} {self.name}".strip()[:80]
        return f"{self.series.sheet.place}, {name!r}" if name else self.series.sheet.place

    @property
    def role(self) -> str | None:
        """Which of `ROLES` it is. A heading such as "Spot rate (%)" leaves it to the title, but notes never say."""
        own = _role_in(self.name) or _role_in(f"{self.groups} {self.name}")
        says_nothing = "|".join([*MEASURES.values(), *UNITS.values(), *COMPOUNDING.values(), ANY_CURVE, r"[\d.%]+"])
        if own or without(says_nothing, self.name):
            return own
        return next(filter(None, map(_role_in, self.titles[:2])), None)

    @property
    def other_measure(self) -> str | None:
        return next((measure for measure in MEASURES.found_in(*self.texts) if measure != "spot rates"), None)

    @property
    def index(self) -> str | None:
        """ "RPI" or "CPI", if the file shows which a real or inflation curve follows."""
        is_of_gilts = any(says(f"{BANK}|{GILT_MARKET}", text) for text in self.texts)
        return next(iter(PRICE_INDICES.found_in(*self.texts)), "RPI" if is_of_gilts else None)


def read_curve(
    path: str | Path | Sequence[str | Path],
    *,
    date: str | datetime.date | None = None,
    usual_date: str | datetime.date | None = None,
    rpi_gap: float | Mapping[Any, float] | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    percent: bool | None = None,
) -> SpotCurve:
    """Read a real spot curve, or nominal and inflation curves, as annual effective yields over CPI.

    `date` chooses among the dates of a file, and `usual_date` stands in for it if there are several. `rpi_gap` is how
    much faster RPI grows than CPI each year until February 2030, or a map from years ahead to the gap from then on.
    `columns` maps our names to the file's headings. `percent` says whether a bare 1.5 means 1.5%.
    """
    if not (paths := as_list(path)):
        raise SettingsError("economy.curve is an empty list. Give the path of a CSV or Excel file.")
    if percent is not None and not isinstance(percent, bool):
        raise SettingsError(f"economy.curve_in_percent={percent} must be true, false or null.")
    named = named_columns(columns, ("term", "date", *ROLES), "economy.curve_columns", "{real_yield: Spot}")
    conditions = Where(where, "economy.where")
    place = " and ".join(map(str, paths))
    files = open_files(paths, _LIMIT, sheet, "economy.curve_sheet")
    found = [[curve for own in _likely(sheets) for curve in _curves(own, named, conditions)] for sheets in files]
    conditions.check(place)
    if [] in found:
        raise SettingsError(
            f"{paths[found.index([])]} has no rates under or beside terms. Map the headings in its header with "
            f"economy.curve_columns. {_PLAIN_TABLE}"
        )

    chosen = _choose([curve for own in found for curve in own], named, conditions, place)
    day = _common_day(chosen.values(), date, usual_date, place)
    rates = {role: _annual_rates(curve, role, day, percent) for role, curve in chosen.items()}
    ends_at_reform = bool(rpi_gap) and not isinstance(rpi_gap, Mapping)
    if day is None and date is not None and not ends_at_reform:
        raise SettingsError(f"economy.curve_date={date} is set, but {place} has no dates. Remove the key.")
    today = day or (_setting_day(date, usual_date)[1] if date or usual_date else None)
    on_rpi = _roles_on_rpi(chosen, rpi_gap, today)
    gaps = {} if rpi_gap is None else _gaps(rpi_gap, today)
    rates |= {role: _on_cpi(rates[role], role, gaps) for role in on_rpi}
    # A restart moves members.date on, so the day from which the gap was counted is kept.
    day = today if ends_at_reform else day
    return _joined(rates, place)._replace(date=day.isoformat() if day else None)


# What the file says


def _role_in(text: str) -> str | None:
    """Return the one curve that a heading or title names, if it names just one."""
    words = CURVES.found_in(text)
    if "other" in words or ("nominal" in words and {"real", "inflation"} & set(words)):
        return None
    if "real" in words or "nominal" in words:
        return REAL if "real" in words else NOMINAL
    # A "CPI yield" or an "inflation-adjusted rate" may well be a real yield.
    return INFLATION if words == ["inflation"] else None


def _describes_rates(text: str) -> bool:
    return bool(_role_in(text) or says(BANK, text)) or any(
        words.found_in(text) for words in (MEASURES, UNITS, COMPOUNDING, PRICE_INDICES)
    )


def _is_term(cell: str) -> bool:
    return is_number(cell) or bool(re.fullmatch(rf"(\d[\d.,]*[ -]?({_ANY_UNIT})\.? ?)+", cell.casefold()))


def _term_rank(heading: str) -> int:
    is_all_of_terms = not without("|".join(TERM_WORDS.values()), heading)
    return max(TERM_WORDS.found_in(heading), default=0) if is_all_of_terms else 0


def _first_term(cells: list[str]) -> int | None:
    """Return where a row's terms start. Bare numbers after a term, a date or our name for a curve are rates instead."""
    is_data = _is_term(cells[0]) or is_date(cells[0]) or plain(cells[0]).replace(" ", "_") in ROLES
    if sum(map(_is_term, cells)) < 2 or (is_data and any(map(is_number, cells))):
        return None
    # A cell with a digit beside the terms may be the first of them, mistyped.
    return next(at for at, cell in enumerate(cells) if _is_term(cell) or (at and re.search(r"\d", cell)))


def _likely(sheets: list[Sheet]) -> list[Sheet]:
    """Pass over sheets of forward rates, of the short end and of other things, so long as another is left."""

    def speaks_of_rates(sheet: Sheet) -> bool:
        texts = [sheet.name, *(cell for row in sheet.top for cell in row.cells if not is_number(cell))]
        return any(_role_in(text) or says("yields?|spot|rates?", text) for text in texts)

    unwanted = f"{MEASURES['forward rates']}|short end|info"
    sheets = [sheet for sheet in sheets if not says(unwanted, sheet.name)] or sheets
    return list(filter(speaks_of_rates, sheets)) or sheets


def _holds_dates(heading: str, cells: Collection[str], named: dict[str, str]) -> bool:
    """Whether a column gives the date of each curve, and not of each payment."""
    if "date" in named:
        return same_name(heading, named["date"])
    is_dated = any(cells) and all(is_date(cell) for cell in cells if cell)
    return bool(CURVE_COLUMNS.meaning_of(heading)) or (
        is_dated and not says("maturity date|redemption|payment|end", heading)
    )


def _curves(sheet: Sheet, named: dict[str, str], where: Where) -> list[_Curve]:
    """Find a sheet's curves. Series that differ only in their dates are one curve."""

    def is_label(heading: str, cells: Collection[str]) -> bool:
        names_curves = any(cells) and all(not is_number(cell) and _describes_rates(cell) for cell in cells)
        return names_curves or _holds_dates(heading, cells, named)

    rank = (lambda heading: same_name(heading, named["term"])) if "term" in named else _term_rank
    axis = Axis(rank, _is_term, is_label, _first_term)
    rows, conventions = formats.plain_table(sheet, formats.CURVES)
    found = find_series(sheet, rows, axis, where)
    if not found:
        return []
    # Text over the first table or under the last may be about any of them.
    first, last = min(each.block.header.number for each in found), max(each.block.body[-1].number for each in found)
    notes = [
        " ".join(row.text for row in rows if row.number > last),
        " ".join(row.text for row in rows if row.number < first),
    ]
    cells: dict[str, dict[str, None]] = {}
    for heading, cell in (pair for each in found for pair in each.labels.items()):
        cells.setdefault(heading, {})[cell] = None
    dated = next((heading for heading, own in cells.items() if _holds_dates(heading, own, named)), None)
    if "date" in named and dated is None:
        raise SettingsError(
            f"economy.curve_columns.date={named['date']} is not a heading of {sheet.place}. Correct it."
        )
    order = shown_order([*cells.get(dated or "", ()), *(each.heading for each in found)])

    curves: dict[tuple[object, ...], _Curve] = {}
    for series in found:
        block = series.block
        if not series.heading and not series.groups and not block.is_across:
            raise SettingsError(
                f"{sheet.place}, column {series.column + 1} has numbers but no heading. Give it one or remove it, and "
                "check for commas inside numbers."
            )
        heading = "" if is_date(series.heading) else series.heading
        written = series.labels.get(dated or "") if heading == series.heading else series.heading
        day = None if written is None else _day(written, order, f"{sheet.place}, row {series.rows[0].number}")
        labels = [cell for name, cell in series.labels.items() if name != dated]
        name = " ".join(filter(None, [heading, *labels, *filter(_describes_rates, series.shared.values())]))
        key = block, heading and series.column, *labels
        if key not in curves:
            titles = [" ".join(block.titles), sheet.name, *notes, conventions]
            curves[key] = _Curve(name, [name, *series.names, sheet.name], " ".join(series.groups), titles, {})
        curves[key].days.setdefault(day, []).append(series)
    return [curve for curve in curves.values() if any(map(_has_rates, curve.days.values()))]


def _has_rates(found: list[Series]) -> bool:
    return not all(has_no_value(cell) for series in found for cell in series.values)


# Which curves are meant, and on which day


def _choose(found: list[_Curve], named: dict[str, str], where: Where, place: str) -> dict[str, _Curve]:
    """Return the curves by role: a real curve, or a nominal curve with either or both of the others."""

    def suffice(roles: Collection[str]) -> bool:
        return REAL in roles or (NOMINAL in roles and INFLATION in roles)

    options = {role: _mapped(found, role, named[role]) for role in ROLES if role in named}
    if not suffice(options):
        unmapped = [curve for curve in found if not any(curve in group for group in options.values())]
        options = {role: [curve for curve in unmapped if curve.role == role] for role in ROLES} | options
    spots = {role: [curve for curve in group if not curve.other_measure] for role, group in options.items()}
    chosen = {role: _only(role, group, where) for role, group in spots.items() if group}
    if suffice(chosen):
        if unused := [curve.place for curve in found if curve not in chosen.values()]:
            warnings.warn(f"Ignoring {listed(unused, 10)}. To choose, set economy.curve_columns.", stacklevel=3)
        return chosen

    unknown = [
        name
        for curve in found
        if not (curve.role or curve.other_measure) and (name := curve.name or curve.series.sheet.name)
    ]
    for curve in (curve for group in (*options.values(), [] if unknown else found) for curve in group):
        if curve.other_measure:
            raise SettingsError(
                f"{curve.place}: its heading, title or notes name {curve.other_measure}, but spot (zero-coupon) rates "
                "are needed. Give the spot curve, or put 'spot' in the heading if that is what these are. "
                f"{_PLAIN_TABLE}"
            )
    role = INFLATION if NOMINAL in chosen else NOMINAL if chosen else REAL
    mapping = (
        f" If a column is {role}, name it in {one_of(f'economy.curve_columns.{role}', unknown)}." if unknown else ""
    )
    if len(unknown) == 1:
        mapping = f" If {unknown[0]!r} is {role}, set {setting('economy.curve_columns', named | {role: unknown[0]})}."
    if chosen:
        raise SettingsError(
            f"{place} has only {'a nominal' if NOMINAL in chosen else 'an inflation'} curve, which gives no real "
            f"yields. Add a column {role} or {REAL}, or list a file of it in economy.curve too.{mapping}"
        )
    raise SettingsError(
        f"{place} does not say whether its rates are real or nominal. Head them {REAL}, or {NOMINAL} and "
        f"{INFLATION}.{mapping}"
    )


def _mapped(found: list[_Curve], role: str, heading: str) -> list[_Curve]:
    key = f"economy.curve_columns.{role}={heading}"
    group = [curve for curve in found if matching(heading, [*curve.names, f"{curve.groups} {curve.name}"])]
    if not group:
        names = listed(name for curve in found for name in curve.names if not is_date(name))
        raise SettingsError(f"{key} is not a heading over rates. Choose from: {names}.")
    for curve in group:
        if (own := _role_in(curve.name)) not in (None, role):
            raise SettingsError(f"{key}, but {curve.place} seems to be {own}. Correct the key or the heading.")
    return group


def _only(role: str, group: list[_Curve], where: Where) -> _Curve:
    sheets = {curve.series.sheet: curve.series.sheet.name for curve in group}
    # Beside RPI curves, a CPI curve is the one that needs no conversion.
    if len(sheets) == 1 and [curve.index for curve in group if curve.index != "RPI"] == ["CPI"]:
        group = [curve for curve in group if curve.index == "CPI"]
    if len(group) == 1:
        return group[0]
    advice = label_advice([curve.series for curve in group], where) or "Keep one, or choose with economy.curve_columns."
    if len(sheets) > 1 and all(sheets.values()):
        advice = f"Choose with {one_of('economy.curve_sheet', sheets.values())}."
    places = listed((curve.place for curve in group), 10)
    raise SettingsError(f"economy.curve has more than one curve for {role}: {places}. {advice}")


def _day(text: str, order: str | None, place: str) -> datetime.date:
    try:
        return parse_date(text, order, _SHORT_YEARS)
    except ValueError as error:
        raise SettingsError(f"{place}: {error}") from None


def _setting_day(date: object, usual_date: object) -> tuple[str, datetime.date]:
    """Return the key that dates the curve, and its day."""
    key = "members.date" if date is None else "economy.curve_date"
    return key, _day(str(usual_date if date is None else date), None, key)


def _common_day(curves: Iterable[_Curve], date: object, usual_date: object, place: str) -> datetime.date | None:
    """Choose one day for all the curves, since rates of different days would give a false real yield."""
    dated = [{day: found for day, found in curve.days.items() if day} for curve in curves if None not in curve.days]
    if not dated:
        return None
    filled = set.intersection(*({day for day, found in own.items() if _has_rates(found)} for own in dated))
    if not filled:
        raise SettingsError(f"{place} has no date with rates for every curve. Give curves of the same date.")
    first, last = min(filled), max(filled)
    end = min(map(max, dated))  # Holidays are listed, with blank rates.
    span = f"Its curves run from {first} to {last}." if first < last else f"Its only curve is of {first}."
    if date is None and len({day for own in dated for day in own if day <= end}) == 1:
        if usual_date is not None and abs(_setting_day(date, usual_date)[1] - first) > _WEEK:
            raise SettingsError(
                f"{place}: the curve is of {first}, but members.date is {usual_date}. Give a curve of that date or, "
                f"to use this one, set economy.curve_date={first}."
            )
        return first
    if date is None and usual_date is None:
        raise SettingsError(f"{place} has several dates. {span} Choose one, as in economy.curve_date={last}.")
    key, wanted = _setting_day(date, usual_date)
    # A file that ends on a Friday covers the weekend too, but a later working day would have a curve of its own.
    end += datetime.timedelta(6 - end.weekday() if end.weekday() >= 4 else 0)
    advice = f"{span} Set economy.curve_date to a date that it has, or give another file."
    if not first <= wanted <= end:
        raise SettingsError(f"{key}={wanted} is outside the dates of {place}. {advice}")
    day = max(day for day in filled if day <= wanted)
    if wanted - day > _WEEK:
        raise SettingsError(f"{place} has no curve for {key}={wanted} or the week before. The last is {day}. {advice}")
    if day != wanted:
        warnings.warn(f"{place} has no curve for {key}={wanted}, so that of {day} is used.", stacklevel=3)
    return day


# From a curve's cells to annual effective rates


def _terms(series: Series) -> list[float]:
    """Read each row's term in years. A bare number has the unit of a column of units, the heading or a title."""
    block = series.block
    heading = block.heading(block.key)
    # A lone letter, such as the m of "Term (m)", is a unit only in a heading that has nothing else to say.
    own = heading if _term_rank(heading) else without("[a-z]", heading)
    phrases = re.findall(rf"\b(?:{TERM_WORDS[3]}|in) (years|months|days)\b", plain(" ".join(block.titles)))
    units = TERM_UNITS.found_in(own, " ".join(phrases))
    cells = [
        " ".join(
            [row.cells[block.key], *(row.cells[at] for at in block.second_keys if TERM_UNITS.meaning_of(row.cells[at]))]
        )
        for row in series.rows
    ]
    terms = []
    for row, cell in zip(series.rows, cells, strict=True):
        try:
            terms.append(_term(cell, units[0] if units else 1, series.sheet.mark))
        except ValueError as error:
            raise SettingsError(f"{series.sheet.place}, row {row.number}: {error}") from None
    if not units and all(map(is_number, cells)):
        long = {term for term in terms if term >= 12}
        is_ours = heading == "term" and series.heading in ROLES
        if (len(long) > 1 and not any(term % 12 for term in long)) or (max(terms) > 100 and not is_ours):
            raise SettingsError(
                f"{series.sheet.place}: the terms run to {max(terms):g} and have no unit, so they may be in months. "
                "Head them 'Term (months)' or 'Term (years)'."
            )
    return terms


def _term(cell: str, per_year: float, mark: str | None) -> float:
    if not _is_term(cell) or "%" in cell:
        raise ValueError(f"{cell[:80]!r} is not a term. Write one like 10, 10Y or 6M, or remove it. {_PLAIN_TABLE}")
    number = cell
    if found := re.fullmatch(rf"([\d.,]+)[ -]?({_ANY_UNIT})\.?", cell.casefold()):
        number, per_year = found[1], TERM_UNITS.found_in(found[2])[0]
    years = parse_number(number, mark) / per_year if is_number(number) else parse_years(cell, mark)
    if 1900 <= years <= 2300:
        raise ValueError(f"the term {cell} looks like a calendar year. Give years from the curve's date.")
    if not 0 <= years <= _LONGEST_TERM:
        raise ValueError(
            f"the term {cell} is not from 0 to {_LONGEST_TERM} years. If it is in months, head it 'Term (months)'."
        )
    return round(years, 6)


def _annual_rates(curve: _Curve, role: str, day: datetime.date | None, percent: bool | None) -> Rates:
    """Return a curve's rate at each term that has one. A term of 0 is dropped, since no rate has any effect over it."""
    points: dict[float, tuple[Row, str, float]] = {}
    blanks = set()
    for series in curve.days.get(day) or curve.days[None]:
        for row, term, text in zip(series.rows, _terms(series), series.values, strict=True):
            if has_no_value(text) or not term:
                blanks.add(term)
                continue
            try:
                value = parse_number(text, series.sheet.mark)
            except ValueError as error:
                raise series.fault(row, error) from None
            if (first := points.setdefault(term, (row, text, value)))[2] != value:
                raise SettingsError(
                    f"{curve.place} repeats the term {term:g}, with {first[1]} in row {first[0].number} and {text} in "
                    f"row {row.number}. Keep one, or choose rows with economy.where."
                )
    terms = sorted(points)
    rows, texts, written = zip(*map(points.get, terms), strict=True) if terms else ((), (), ())
    values = np.array(written)
    # A cell with a per cent sign is a fraction by now, whatever the heading or the settings say.
    is_bare = np.array(["%" not in text for text in texts], bool)
    if values[is_bare].any():
        values[is_bare] /= _DIVISORS[_unit(curve, role, values[is_bare], percent, has_signs=not is_bare.all())]
    low, high = _PLAUSIBLE[role]
    for at in np.flatnonzero((values < low) | (values > high))[:1]:
        raise SettingsError(
            f"{curve.place}, row {rows[at].number}: {texts[at]} at term {terms[at]:g} is read as {values[at]:.2%}, "
            f"but {role} must be from {low:.0%} to {high:.0%}. Correct it, check economy.curve_in_percent, or put "
            "'bp' in the heading if it is in basis points."
        )
    _check_terms(curve, terms, sorted(blanks - {0, *terms}))
    compounding = _compounding(curve)
    if compounding == "continuous":
        values = np.expm1(values)
    elif times := _TIMES_A_YEAR.get(compounding):
        values = (1 + values / times) ** times - 1
    return dict(zip(terms, values.tolist(), strict=True))


def _check_terms(curve: _Curve, terms: list[float], blanks: list[float]) -> None:
    if len(terms) < 2:
        raise SettingsError(
            f"{curve.place} has {'only one term' if terms else 'no term'} above 0 with a rate, which is too few for a "
            "curve. Give at least two terms, or for a level real yield set economy.bond_growth instead."
        )
    ending = f"{curve.place} has no term past {terms[-1]:g} years"
    if terms[-1] < 10:
        raise SettingsError(f"{ending}, which is too short to value pensions on. Give terms to 20 years or more.")
    if terms[-1] < 20:
        warnings.warn(f"{ending}, so most pensions are valued on its last forward rate.", stacklevel=4)
    if terms[0] > 10:
        warnings.warn(f"{curve.place} has no term before {terms[0]:g} years, so it is level until then.", stacklevel=4)
    if says(BANK, curve.titles[-1]):  # The Bank leaves the ends blank wherever it has no gilts to fit.
        blanks = [term for term in blanks if terms[0] < term < terms[-1]]
    if blanks:
        warnings.warn(
            f"{curve.place} has no rate at term {', '.join(f'{term:g}' for term in blanks)}. A level forward rate from "
            "the other terms bridges the gap.",
            stacklevel=4,
        )


def _unit(curve: _Curve, role: str, values: ByTerm, percent: bool | None, *, has_signs: bool) -> str:
    """Return the unit of the numbers that have no per cent sign. They are fractions unless something says otherwise."""
    units = UNITS.found_in(*curve.texts)
    sizes = np.abs(values)
    are_small = sizes.max() <= _LARGEST_FRACTION[role]
    shown = f"{curve.place}: rates such as {values[sizes.argmax()]:g}"
    if units == ["basis points"] and (percent is not None or sizes.max() < 5):
        raise SettingsError(
            f"{shown} are labelled as basis points, against their size or economy.curve_in_percent. Correct the "
            "label, or remove the key."
        )
    if percent is not None:
        if percent and are_small:
            warnings.warn(f"{shown} look like fractions, but economy.curve_in_percent is true.", stacklevel=4)
        return "per cent" if percent else "fractions"
    if len(units) > 1:
        raise SettingsError(f"{shown} are labelled as both {' and '.join(units)}. Put just one unit in the heading.")
    if units == ["per cent"] and are_small:
        raise SettingsError(f"{shown} are labelled as per cent, but are as small as fractions. {_SAY_UNIT}")
    if units:
        return units[0]
    if has_signs:
        raise SettingsError(f"{shown} have no % sign, though others have. Write them all one way. {_SAY_UNIT}")
    if are_small and (role != REAL or np.median(sizes) <= 0.05):
        return "fractions"
    raise SettingsError(
        f"{shown} have no unit, and could be fractions, per cent or a mixture. {_SAY_UNIT} For basis points, put 'bp' "
        "in the heading. If they are discount factors, give spot rates instead."
    )


def _compounding(curve: _Curve) -> str:
    stated = COMPOUNDING.found_in(*curve.texts)
    advice = "Put 'annual effective' or 'continuously compounded' in the heading."
    if len(stated) > 1:
        raise SettingsError(f"{curve.place} names both {' and '.join(stated)} compounding. {advice}")
    if not stated and any(says(BANK, text) for text in curve.texts):
        raise SettingsError(
            f"{curve.place} may come from the Bank of England, whose rates are continuously compounded, but does not "
            f"say whether these are. {advice}"
        )
    return stated[0] if stated else "annual"


# From RPI to CPI


def _gaps(rpi_gap: Any, day: datetime.date | None) -> dict[float, float]:
    """Return the gap from each number of years after `day`, in order. A single number lasts until the reform."""
    given = rpi_gap if isinstance(rpi_gap, Mapping) else {0: rpi_gap}
    try:
        # Going through text keeps true and false from passing for 1 and 0.
        gaps = dict(sorted((float(str(start)), float(str(gap))) for start, gap in given.items()))
    except ValueError:
        gaps = {}
    if len(gaps) != len(given) or min(gaps, default=None) != 0 or not all(start <= _LONGEST_TERM for start in gaps):
        raise SettingsError(
            f"economy.rpi_gap={rpi_gap} must be a number, or a map from years ahead that starts at 0, {_GAP_EXAMPLES}."
        )
    if not all(abs(gap) <= _LARGEST_GAP for gap in gaps.values()):
        raise SettingsError(
            f"economy.rpi_gap={rpi_gap} must be from {-_LARGEST_GAP} to {_LARGEST_GAP}. It is a fraction: write 0.009 "
            "for 0.9%."
        )
    if isinstance(rpi_gap, Mapping) or not rpi_gap:
        return gaps
    if day is None:
        raise SettingsError(
            f"economy.rpi_gap={rpi_gap} ends at RPI's reform in February 2030, but the curve has no date to count "
            "from. Set economy.curve_date, or give the years that the gap lasts, as in "
            f"'economy.rpi_gap={{0: {rpi_gap}, 3.5: 0}}'."
        )
    if day < REFORM:
        return gaps | {(REFORM - day).days / 365.25: 0.0}
    warnings.warn(
        f"economy.rpi_gap={rpi_gap} has no effect, as the curve is from after RPI's reform in February 2030. For a gap "
        f"that lasts, set 'economy.rpi_gap={{0: {rpi_gap}}}'.",
        stacklevel=3,
    )
    return {0.0: 0.0}


def _roles_on_rpi(chosen: dict[str, _Curve], rpi_gap: Any, day: datetime.date | None) -> list[str]:
    """Return the curves that the gap applies to. By giving a gap, the user says that an unlabelled one follows RPI."""
    indices = {role: curve.index for role, curve in chosen.items() if role != NOMINAL}
    on_rpi = [role for role, index in indices.items() if index == "RPI"]
    if rpi_gap is None:
        if on_rpi and (day is None or day < REFORM):
            raise SettingsError(
                f"{chosen[on_rpi[0]].place} is taken to follow RPI, as index-linked gilts and the Bank of England's "
                f"curves do, but pensions here follow CPI. Say how much faster RPI grows each year, {_GAP_EXAMPLES}. "
                "A gap of 0 takes RPI as CPI."
            )
        return []
    roles = [
        role
        for role, index in indices.items()
        if index != "CPI" or (chosen[role].name.casefold() in ROLES and not on_rpi)
    ]
    if not roles and any(rpi_gap.values() if isinstance(rpi_gap, Mapping) else [rpi_gap]):
        place = chosen[next(iter(indices))].place
        raise SettingsError(f"economy.rpi_gap is set, but {place} says that it follows CPI already. Remove the key.")
    return roles


def _on_cpi(rates: Rates, role: str, gaps: dict[float, float]) -> Rates:
    """Apply to each rate the mean gap up to its term, where each year 1 + RPI growth = (1 + CPI growth)(1 + gap).

    CPI grows more slowly, so the real yield over it is higher.
    """
    starts = np.array(list(gaps))
    lengths = np.diff(starts, append=math.inf)
    logs = np.log1p(list(gaps.values())) * (1 if role == REAL else -1)
    # The forward rate steps wherever the gap does, so those are terms too, and one must lie beyond the last step.
    terms = np.union1d(list(rates), starts[1:])
    if starts[-1] == terms[-1]:
        terms = np.append(terms, terms[-1] + 1)
    mean_gaps = np.clip(terms[:, None] - starts, 0, lengths) @ logs / terms
    return dict(zip(terms.tolist(), np.expm1(np.log1p(_rates_at(rates, terms)) + mean_gaps).tolist(), strict=True))


# One real curve


def _rates_at(rates: Rates, terms: ByTerm) -> ByTerm:
    """Return a curve's spot rates at any terms. The forward rate is level between its own terms, and after the last."""
    own = np.array([0, *rates])
    growth = own * np.log1p([0, *rates.values()])
    last_forward = (growth[-1] - growth[-2]) / (own[-1] - own[-2])
    between = np.expm1((np.interp(terms, own, growth) + last_forward * np.maximum(terms - own[-1], 0)) / terms)
    return np.array([rates.get(term, rate) for term, rate in zip(terms, between, strict=True)])


def _joined(rates: dict[str, Rates], place: str) -> SpotCurve:
    """Extend each curve on its own to the terms of all, and join them by 1 + nominal = (1 + real)(1 + CPI growth)."""
    terms = np.array(sorted(set().union(*rates.values())))
    full = {role: _rates_at(own, terms) for role, own in rates.items()}
    if NOMINAL not in full:
        curve = SpotCurve(terms, full[REAL], full.get(INFLATION))
    elif INFLATION not in full:
        curve = SpotCurve(terms, full[REAL], (1 + full[NOMINAL]) / (1 + full[REAL]) - 1)
    else:
        curve = SpotCurve(terms, (1 + full[NOMINAL]) / (1 + full[INFLATION]) - 1, full[INFLATION])
    if len(full) == len(ROLES):
        # The real curve is not used, so it must agree wherever it would not merely test the interpolation.
        shared = rates[NOMINAL].keys() & rates[INFLATION].keys()
        is_tested = [term in rates[REAL] and (term in shared or term > max(shared, default=0)) for term in terms]
        gaps = np.abs(curve.real_yields - full[REAL]) * is_tested
        worst = gaps.argmax()
        problem = (
            f"{place}: the curves disagree at term {terms[worst]:g}. The real yield is {full[REAL][worst]:.3%}, but "
            f"(1 + nominal) / (1 + CPI) - 1 is {curve.real_yields[worst]:.3%}."
        )
        advice = f"Keep either {REAL}, or {NOMINAL} and {INFLATION}, or name those to use in economy.curve_columns."
        if gaps[worst] > 0.001:
            raise SettingsError(f"{problem} {advice}")
        if gaps[worst] > 0.0002:  # More than rounding explains.
            warnings.warn(f"{problem} The second is used. {advice}", stacklevel=3)
    _check_shape(terms, curve.real_yields, REAL, place)
    if curve.cpi_growth is not None:
        _check_shape(terms, curve.cpi_growth, INFLATION, place)
    return curve


def _check_shape(terms: ByTerm, rates: ByTerm, role: str, place: str) -> None:
    low, high = _PLAUSIBLE[role]
    # The margins allow for the change of compounding and index since the rates were first checked.
    for at in np.flatnonzero((rates < low - 0.02) | (rates > high + 0.04))[:1]:
        raise SettingsError(
            f"{place} implies a {role} of {rates[at]:.1%} at term {terms[at]:g}. Check the rates and units."
        )
    steps = np.diff(rates)
    spikes = (steps[:-1] * steps[1:] < 0) & (np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) > _WILD / 2)
    for term in terms[1:-1][spikes][:1]:
        warnings.warn(f"{place}: {role} at term {term:g} is far from both its neighbours. Check it.", stacklevel=4)
    # Two terms that nearly coincide can imply a forward rate too large for a float.
    forward = np.expm1(min(np.diff(terms * np.log1p(rates))[-1] / (terms[-1] - terms[-2]), 10))
    if abs(forward - rates[-1]) > _WILD or not -0.04 <= forward <= 0.06:
        warnings.warn(
            f"{place}: the last forward rate of {role}, from {terms[-2]:g} to {terms[-1]:g} years, is {forward:.1%}, "
            "and it is extended for ever. Check the last two rates, or add a longer term.",
            stacklevel=4,
        )
