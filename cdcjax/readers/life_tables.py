"""Life tables from files: choose one of a file's columns, and turn it into probabilities of death."""

import dataclasses
import functools
import itertools
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from cdcjax.errors import SettingsError
from cdcjax.membership.life_table import LifeTable, check_shape
from cdcjax.readers import formats
from cdcjax.readers.cells import has_no_value, is_number, parse_number
from cdcjax.readers.layout import Axis, Series, find_series, label_advice
from cdcjax.readers.table import Limit, Row, Sheet, header_of, open_files
from cdcjax.readers.where import Where, listed, named_columns, one_of, setting
from cdcjax.readers.words import (
    COUNT_WORDS,
    FUNCTION_WORDS,
    LIFE_FUNCTIONS,
    LIFE_TABLE_COLUMNS,
    NOT_ONE_YEAR,
    SEX_INITIALS,
    SEXES,
    plain,
    same_name,
    says,
    without,
)

_LIMIT = Limit("a life table", "Save the table that you want as a file of its own.")
_KINDS = ("q", "l", "m", "p")
"""The functions that give a table, in order of preference."""
_KIND_NAMES = {"qx": "q", "lx": "l", "survivors": "l", "mx": "m", "central": "m", "px": "p"}
_KIND_ADVICE = "q (probabilities of death), m (central rates), l (survivors) or p (probabilities of surviving a year)"
_AGE_CELL = re.compile(
    r"(?:y|age ?)?(?P<age>\d{1,3})(?:[.,]0+)?(?: ?[-–] ?(?P<next>\d{1,3}))?"
    r"(?: ?(?:years?|yrs|ans?|jaar|jahre?|a[nñ]os?))?"
    r" ?(?P<open>\+|plus|(?:and|or|&) (?:over|older|more|above|up)"
    r"|et plus|ou plus|und (?:[aä]lter|mehr)|of ouder|y m[aá]s)?"
    r"(?: years)?|(?:y_ge|>= ?|≥ ?)(?P<from>\d{1,3})|y_lt1|(?:< ?|(?:less than|under) )1(?: year)?"
)
_NO_AGE = ("y_open", "open-ended age class")  # Eurostat's row for the ages after its last.
_CMI_NAME = re.compile(  # As S3PMA, AM92 or CMI_2023_M.
    r"\b(?:S\d[A-Z]([MF])[AL]|(?:[ATI]|P[CNP]?)([MF])[A-Z]?\d\d|CMI ?\d{4} ([MF])\b)(?![a-z\d])"
)
_YEARS_LATER = re.compile(r"(?i)x\]?\s*\+\s*(\d+)")
_PERIOD = re.compile(r"(1[6-9]|2[01])\d\d([-–]\d+)?")
_FEWEST_AGES = 15
_THIN_FROM = 85
_GAPS_FROM = 95
_EXTINCT = 1e-4
_HIGHEST_CENTRAL_RATE = 10

ByAge = Float[np.ndarray, " ages"]


@dataclasses.dataclass(frozen=True)
class Column:
    """One column of values by age, and what the file says about it."""

    series: Series
    conventions: str
    """Those of the file's published format."""
    name: str
    sex: str | None
    year: str
    label: str
    """The labels, other than year and sex, that set its rows apart."""
    kind: str | None
    """A key of `LIFE_FUNCTIONS`, if the file says which it is."""
    exposures: Series | None = None
    """If the values are deaths, what to divide them by."""

    @property
    def sheet(self) -> str:
        return self.series.sheet.name

    @property
    def group(self) -> str:
        return next((text for text in self.series.groups if len(text) < 60), "")

    @property
    def full_name(self) -> str:
        return f"{self.label} {self.group} {self.name}"

    @property
    def titles(self) -> str:
        return "\n".join([*self.series.block.titles, *self.series.groups])

    @property
    def place(self) -> str:
        return f"{self.series.sheet.place}, column {self.name}"

    @functools.cached_property
    def calendar_year(self) -> int | None:
        """The one year that its rows, its heading or else its sheet name, if they do."""
        years = next(filter(None, _years_of(self)[:-1]), set())
        return min(years) if len(years) == 1 else None

    def table(self, other_words: str = "$^") -> tuple[object, ...]:
        """Return what it shares with the other functions of the same life table, such as lx beside qx."""
        subject = _words(without(f"{FUNCTION_WORDS}|{other_words}", self.full_name))
        return self.sheet, self.series.block.header.number, self.year, self.sex, *subject


def read_life_table(
    path: str | Path,
    *,
    column: str | int | None = None,
    sheet: str | int | None = None,
    sex: str | None = None,
    year: str | int | None = None,
    kind: str | None = None,
    where: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
) -> LifeTable:
    """Read a life table from a CSV, text, Excel or XTbML file. The result holds yearly probabilities of death.

    `column`, `sheet`, `sex` and `year` choose among several tables. `where` keeps the rows that have given values.
    `kind` says what the values are: "q" for probabilities of death, "m" for central rates, "l" for survivors or "p"
    for probabilities of surviving a year. `columns` maps age, year or sex to the file's own heading, or to the
    column's number if the file has no headings.

    For example:

        table = cdcjax.read_life_table("rates.csv", sex="female", where={"smoker_status": "N"})
        members = cdcjax.Members(mortality=table)
    """
    choice = Choice.of(path, column=column, sheet=sheet, sex=sex, year=year, kind=kind, where=where, columns=columns)
    chosen = choice.only(choice.candidates())
    same = (
        each for each in choice.usable if (each.sheet, each.sex, each.label) == (chosen.sheet, chosen.sex, chosen.label)
    )
    last = max(each.calendar_year or 0 for each in same)
    return dataclasses.replace(
        choice.life_table(chosen), later_year=last if last > (chosen.calendar_year or last) else None
    )


@dataclasses.dataclass(frozen=True)
class Choice:
    """The columns of a file that could give a life table, and the `mortality.` keys that choose among them."""

    file: Path
    given: dict[str, Any]
    kind: str | None
    rows: Where
    usable: list[Column]

    @classmethod
    def of(cls, path: str | Path, *, where: Any = None, columns: Any = None, **keys: Any) -> Self:
        file = Path(path).expanduser().absolute()
        rows = Where(where, "mortality.where")
        named = named_columns(columns, LIFE_TABLE_COLUMNS, "mortality.columns", "{age: age_group}")
        keys |= {"where": rows.conditions or None, "columns": named or None}
        given = {key: value for key, value in keys.items() if value is not None}
        kind = given.get("kind")
        if kind is not None and (kind := _KIND_NAMES.get(plain(str(kind)), plain(str(kind)))) not in _KINDS:
            raise SettingsError(f"mortality.kind={given['kind']} is not a kind. Give {_KIND_ADVICE}.")
        found = _find(open_files([file], _LIMIT, given.get("sheet"), "mortality.sheet")[0], named, rows)
        return cls(file, given, kind, rows, _usable(found, file, given))

    def candidates(self, but: str = "") -> list[Column]:
        """Return the columns that fit every key `but` one."""
        given = {key: value for key, value in self.given.items() if key != but}
        return _narrowed(self.usable, self.file, given, self.kind)

    def only(self, found: list[Column]) -> Column:
        chosen = _only(found, self.file, self.given, self.rows)
        if "sex" in self.given and not chosen.sex:
            warnings.warn(
                f"{self.file} does not say whose rates it holds, so mortality.sex={self.given['sex']} chose nothing "
                "and is not confirmed. Check the table, then drop the key or name the sex in its heading.",
                stacklevel=3,
            )
        return chosen

    def life_table(self, chosen: Column) -> LifeTable:
        first_age, rates, open_age = _probabilities(chosen, self.kind, self.rows)
        whose = chosen.sex if chosen.sex not in ("both", *_words(chosen.name)) else ""
        parts = [self.file.name, chosen.sheet, str(self.rows), chosen.year, whose, chosen.label, chosen.name[:80]]
        years = next(filter(None, _years_of(chosen)), set())
        table = LifeTable(
            ", ".join(filter(None, parts)),
            first_age,
            tuple(rates),
            source=(("table", str(self.file)), *self.given.items()),
            open_age=open_age,
            sex=chosen.sex if chosen.sex in ("male", "female") else None,
            year=(min(years) + max(years)) / 2 if years and max(years) - min(years) < len(years) else None,
        )
        _check_rise(check_shape(table), chosen, is_stated=self.kind is not None)
        return table


# What the file says


@functools.lru_cache(4096)
def age_in(cell: str) -> tuple[int, bool] | None:
    """Read a cell as a single year of age, and say whether it stands for every later age too."""
    found = _AGE_CELL.fullmatch(" ".join(cell.casefold().split()))
    if not found or (found["next"] and int(found["next"]) != int(found["age"]) + 1):
        return None
    return int(found["age"] or found["from"] or 0), bool(found["open"] or found["from"])


def _first_of_ages(cells: list[str]) -> int | None:
    """Return where a long run of consecutive ages starts, if the cells have one that reaches old age."""
    ages = [(age_in(cell) or (None,))[0] for cell in cells]
    for _, run in itertools.groupby(range(len(ages)), lambda at: None if (age := ages[at]) is None else age - at):
        places = list(run)
        if len(places) >= _FEWEST_AGES and 80 <= (ages[places[-1]] or 0) <= 130:
            return places[0]
    return None


def _words(text: str) -> list[str]:
    """Split a text into its words, with one spelling for each sex."""
    return [_sex_word(word) for word in plain(text).split()]


@functools.lru_cache(4096)
def _sex_word(word: str) -> str:
    return sex if (sex := SEXES.meaning_of(word)) in ("male", "female") else word


@functools.lru_cache(4096)
def _sex_in(text: str, *, initials: bool = False) -> str | None:
    """Return "male", "female" or "both", or None if the text does not say. `initials` allows M or F at its end."""
    sexes = set(SEXES.found_in(without("isle of man", text)))
    sexes = sexes or {
        SEX_INITIALS.meaning_of("".join(pair)) or "" for pair in _CMI_NAME.findall(text.replace("_", " "))
    }
    if not sexes and initials:
        return SEX_INITIALS.meaning_of(plain(text).rpartition(" ")[2])
    return "both" if len(sexes) > 1 else next(iter(sexes), None)


def years_in(text: str) -> set[int]:
    """Return every year that a text names, and every year of a span such as 2018-2020 or 2018-20."""
    years: set[int] = set()
    for first, last in re.findall(r"(?<!\d)((?:1[6-9]|2[01])\d\d)(?:\s*[-–/]\s*(\d{4}|\d\d))?(?!\d)", text):
        years |= {int(first), *range(int(first), int(first[: 4 - len(last)] + last) + 1)}
    return years


def _years_of(column: Column) -> list[set[int]]:
    """Return the years in each text about a column, from the most specific."""
    return list(map(years_in, (column.year, column.name, column.group, column.sheet, column.titles)))


@functools.lru_cache(4096)
def _kind_in(text: str, neighbours: str) -> str | None:
    """Return the function that a text names. Beside its `neighbours` capitals matter: Lx is then years lived."""

    def has(letter: str, where: str) -> bool:
        return bool(re.search(rf"(?<![^\W_])n?{letter}[ _(]?x(?![^\W_])", where))

    if (has("L", text) and has("l", neighbours)) or (has("M", text) and has("N", neighbours)):  # Commutation columns.
        return "other"
    if re.fullmatch(r"E[ _^]?c?[ _(]?x\)?", text):
        return "exposures"
    found = LIFE_FUNCTIONS.found_in(" ".join(word for word in _words(text) if word not in ("male", "female")))
    return next(iter(found), None)


def _role(named: Mapping[str, str], heading: str) -> str | None:
    """Return "age", "year" or "sex" if a heading is for one of those. `named` has any that the user has mapped."""
    mapped = next((field for field, name in named.items() if same_name(name, heading)), None)
    return mapped or (own if (own := LIFE_TABLE_COLUMNS.meaning_of(heading)) not in named else None)


def _axis(named: Mapping[str, str]) -> Axis:
    role = functools.cache(functools.partial(_role, named))
    return Axis(
        rank=lambda heading: heading == "age" if named.get("age", "").isdecimal() else role(heading) == "age",
        is_key=lambda cell: age_in(cell) is not None,
        is_label=lambda heading, cells: (
            role(heading) in ("year", "sex") or (any(cells) and all(map(_PERIOD.fullmatch, cells)))
        ),
        first_key=_first_of_ages,
    )


def columns_on(sheet: Sheet, table: formats.Plain, named: Mapping[str, str], where: Where) -> list[Column]:
    """Find every column of numbers by age on a sheet. With `where`, a table that lacks its columns is left out."""
    series = [each for each in find_series(sheet, table.rows, _axis(named), where) if any(map(is_number, each.values))]
    series = [each for each in series if not where or where.columns(each.block.header.cells)]
    return _described(series, table.conventions, functools.partial(_role, named))


def _find(sheets: list[Sheet], named: dict[str, str], where: Where) -> list[Column]:
    """Find the columns on every sheet, and speak of any sheet of figures that has none."""
    found = []
    unread = []
    for sheet in sheets:
        rows, _ = table = formats.plain_table(sheet, formats.LIFE_TABLES)
        if named.get("age", "").isdecimal() and rows:  # The file has no headings, so its columns go by their numbers.
            first = next((at for at, row in enumerate(rows) if sum(map(is_number, row.cells)) > 1), 0)
            rows.insert(first, Row(0, [f"column {at + 1}" for at in range(len(rows[0].cells))]))
            rows[first].cells[min(int(named["age"]), len(rows[0].cells)) - 1] = "age"
        # A column that holds one whole number throughout is a code, such as a country's.
        own = columns_on(sheet, table, named, where)
        own = [each for each in own if len(set(each.series.values)) > 1 or not each.series.values[0].isdecimal()]
        found += own
        has_figures = sum(is_number(cell) for row in rows[:200] for cell in row.cells) >= 2 * _FEWEST_AGES
        if has_figures and all(each.kind == "other" for each in own):
            unread.append((sheet, rows))
    where.check(sheets[0].path)
    if unread and not found:
        _refuse_unheaded_ages(*unread[0], _axis(named))
    if unread and any(each.kind != "other" for each in found):
        warnings.warn(
            f"{sheets[0].path}: these sheets hold figures but are passed over: "
            f"{listed(sheet.name for sheet, _ in unread)}. To read one, or to confirm the choice, set mortality.sheet.",
            stacklevel=3,
        )
    return found


def _refuse_unheaded_ages(sheet: Sheet, rows: list[Row], axis: Axis) -> None:
    """List the columns of a table that has none headed as the age, with the key that names one."""
    header = header_of(rows)
    if any(map(axis.rank, header)):
        return
    has_headings = sum(bool(cell) and not is_number(cell) for cell in header) > 1
    example = "HEADING" if has_headings else "1"
    for at, heading in enumerate(header if has_headings else []):
        ages = sorted({row.cells[at] for row in rows if age_in(row.cells[at])}, key=lambda cell: age_in(cell) or ())
        example = heading if heading and _first_of_ages(ages) is not None else example
    columns = f"Its columns are: {listed(header)}" if has_headings else "Its columns have no headings, so use numbers"
    raise SettingsError(
        f"{sheet.place} has no life table under a heading for age. {columns}. If one has a row for each single age, "
        f"name it, as in {setting('mortality.columns', {'age': example})}."
    )


def _described(found: list[Series], conventions: str, role: Callable[[str], str | None]) -> list[Column]:
    """Work out the year, sex and function of each of a sheet's series, from the most specific text that gives each."""
    texts = {cell for each in found for cell in (each.labels | each.shared).values() if len(cell) > 1}
    together = "\n".join(sorted(texts))
    # Labels name functions only if some name one that gives a table. Regions such as Central and TX do not.
    functions = {text: _kind_in(re.sub(r"(?i)central(?! (death|mort|rate))", "", text), together) for text in texts}
    functions = functions if {"q", "m", "l", "deaths"} & set(functions.values()) else {}
    columns = []
    for series in found:
        block = series.block
        year, sex, label = _year_sex_and_label(series, role)
        kind = "q" if conventions == formats.PROBABILITIES else _function_of(series, functions)
        sexes = [sex, *(_sex_in(text, initials=kind != "m") for text in block.headings[series.column])]
        sexes += map(_sex_in, [*series.groups, series.sheet.name, *block.titles])
        name = series.heading or next(iter(series.groups), "value" if block.is_across else str(series.column + 1))
        columns.append(Column(series, conventions, name, next(filter(None, sexes), None), year, label, kind))
    return columns


def _year_sex_and_label(series: Series, role: Callable[[str], str | None]) -> tuple[str, str | None, str]:
    """Sort the text in a series' rows into its year, its sex, and whatever else sets it apart."""
    year, sex, labels = "", None, []
    for heading, cell in sorted((series.labels | series.shared).items(), key=lambda pair: not role(pair[0])):
        if not year and (role(heading) == "year" or _PERIOD.fullmatch(cell)):
            year = cell
            continue
        said = _sex_in(cell, initials=role(heading) == "sex" or cell.casefold() in ("mle", "fmle"))
        is_only_sex = not sex and (role(heading) == "sex" or (said and len(_words(cell)) == 1))
        sex = sex or said or (cell.casefold() if is_only_sex else None)
        if heading in series.labels and not is_only_sex:
            labels.append(f"{heading} {cell or 'blank'}")
    return year, sex, " ".join(labels)


def _function_of(series: Series, of_labels: dict[str, str | None]) -> str | None:
    block = series.block
    beside = "\n".join(map(block.heading, block.headings))
    if series.heading.casefold() == "m" and not re.search(r"(?im)\b(f|females?)$", beside):
        return "m"
    kinds = [_kind_in(text, beside) for text in reversed(block.headings[series.column])]
    kinds += [kind for text in series.groups[:1] if (kind := _kind_in(text, "")) in ("q", "m", "l")]
    kinds += map(of_labels.get, (series.labels | series.shared).values())
    kind = next(filter(None, kinds), None)
    # Px also stands for population.
    return "other" if kind == "p" and not any(re.match(r"0?[.,]\d|.*%", value) for value in series.values) else kind


# Which of the columns is meant

_NAMES: list[Callable[[Column], str]] = [
    lambda each: each.label,
    lambda each: each.name,
    lambda each: f"{each.label} {each.name}",
    lambda each: each.full_name,
]
"""Ever fuller ways to name a column."""


def _usable(columns: list[Column], file: Path, given: dict[str, Any]) -> list[Column]:
    """Return the columns that could give a life table. Deaths and exposures give one if nothing else does."""
    if "kind" in given and "column" in given:  # The keys overrule a word, but not a symbol such as lx.
        columns = [
            each
            if each.kind in ("q", "m") or says(r"n?[a-z] ?x", each.full_name)
            else dataclasses.replace(each, kind=None)
            for each in columns
        ]
    found = [each for each in columns if each.kind in (None, *_KINDS)]
    if not any(each.kind for each in found):
        exposures = [each for each in columns if each.kind == "exposures"]
        ratios = [
            dataclasses.replace(deaths, name=f"{deaths.name} over {lives.name}", kind=None, exposures=lives.series)
            for deaths, lives in itertools.product([each for each in columns if each.kind == "deaths"], exposures)
            if deaths.table(COUNT_WORDS) == lives.table(COUNT_WORDS)
        ]
        rates = [each for each in found if any(re.match(r"0?[.,]\d", value) for value in each.series.values)]
        found = ratios + found if "column" in given or not ratios else rates or ratios
    others = [each.name for each in columns if each.kind not in (None, *_KINDS)]
    if not found:
        overrule = f" If a heading misleads, name it with mortality.column and give mortality.kind: {_KIND_ADVICE}."
        raise SettingsError(
            f"{file} has no life table{f', only {listed(others, 20)}' if others else ''}. Give a column headed age, "
            "with a row for each single age, and beside it one of death rates or survivors, such as qx, or deaths "
            f"and exposures.{overrule if others else ''}"
        )
    if given.get("column") in set(others) - {each.name for each in found}:
        raise SettingsError(
            f"mortality.column={given['column']} holds neither death rates nor survivors. "
            f"Choose from: {listed(_choices(found, 'column'))}."
        )
    return found


def _narrowed(found: list[Column], file: Path, given: dict[str, Any], kind: str | None) -> list[Column]:
    """Keep the columns that fit the `mortality.` keys. A key that contradicts the file is an error."""
    for key, narrow in (("sex", _of_sex), ("year", _of_year), ("column", _of_column), ("kind", _of_kind)):
        if key not in given:
            continue
        # YAML reads yes and no as truth values.
        wanted = ("no", "yes")[given[key]] if isinstance(given[key], bool) else str(given[key])
        if not (kept := narrow(found, kind if key == "kind" and kind else wanted)):
            options = list(filter(None, _choices(found, key)))
            if key == "year" and not options:
                years = (next(filter(None, _years_of(each)), None) for each in found)
                options = ["-".join(map(str, sorted({min(own), max(own)}))) for own in years if own]
            instead = f"has: {listed(options, 24)}. Give one of those" if options else f"names no {key}. Drop the key"
            raise SettingsError(f"mortality.{key}={given[key]} does not match {file}, which {instead}.")
        found = kept
    return found


def _of_sex(found: list[Column], sex: str) -> list[Column]:
    wanted = _sex_in(sex, initials=True) or sex.strip().casefold()
    if wanted in ("male", "female") and not any(each.sex for each in found):
        return found
    return [each for each in found if each.sex == wanted]


def _of_year(found: list[Column], year: str) -> list[Column]:
    """Keep the tables for exactly this year or period, or else those whose period contains the year."""
    wanted = years_in(year)
    for years in zip(*map(_years_of, found), strict=True):
        if any(years):
            exact = [each for each, own in zip(found, years, strict=True) if wanted and own == wanted]
            return exact or [each for each, own in zip(found, years, strict=True) if len(wanted) == 1 and wanted <= own]
    return [each for each in found if each.year == year]


def _of_column(found: list[Column], column: str) -> list[Column]:
    """Keep the tables whose names match most closely. A name with no sub-group means the total."""
    spelt = _words(column)
    wanted = set(spelt)
    unqualified = {"male", "female", "total"}

    def closeness(each: Column) -> int:
        own, whole = set(_words(each.name)), set(_words(each.full_name))
        tests = [
            wanted <= whole | {each.sex},
            wanted <= whole and own - unqualified == wanted - unqualified,
            wanted in (own, whole),
            any(spelt == _words(name(each)) for name in _NAMES),
            each.name.casefold() == column.strip().casefold(),
        ]
        return max((rank for rank, passed in enumerate(tests, 1) if passed and wanted), default=0)

    best = max(map(closeness, found))
    return [each for each in found if best and closeness(each) == best]


def _of_kind(found: list[Column], kind: str) -> list[Column]:
    return [each for each in found if each.kind == kind] or [each for each in found if each.kind is None]


def _only(found: list[Column], file: Path, given: dict[str, Any], where: Where) -> Column:
    """Return the one table that is left, or list the keys that choose among several."""
    ultimate = [each for each in found if not _is_select(each.name, _neighbours(each))]
    if not ultimate and "column" not in given:
        raise SettingsError(f"{file} has only select rates. Give ultimate ones, or choose one with mortality.column.")
    found = ultimate or found
    # qx, lx and mx of one table say the same thing, and qx says it directly.
    kinds = {(each.table(), each.kind) for each in found}
    found = [
        each
        for each in found
        if not each.kind or not any((each.table(), better) in kinds for better in _KINDS[: _KINDS.index(each.kind)])
    ]
    if len(found) == 1:
        return found[0]
    found[0].series.refuse_repeats(list(map(age_in, found[0].series.keys)), "age", where)
    if len({each.sheet for each in found if each.kind}) > 1:  # Other sheets are then workings.
        found = [each for each in found if each.kind]
    offers = []
    told: list[tuple[str, ...]] = [()] * len(found)
    for key in ("sheet", "year", "sex", "column"):
        names = _choices(found, key, told)
        further = [(*old, new) for old, new in zip(told, names, strict=True)]
        if all(names) and len(set(further)) > len(set(told)):
            offers.append(one_of(f"mortality.{key}", names))
            told = further
    by_rows = label_advice([each.series for each in found], where) if len({each.label for each in found}) > 1 else ""
    advice = f"Choose with {' and '.join(offers)}." if offers else "Give their columns different headings."
    raise SettingsError(f"{file} holds {len(found)} life tables. {by_rows} {advice}".replace("  ", " "))


def _choices(found: list[Column], key: str, told: list[tuple[str, ...]] | None = None) -> list[str]:
    """Return the value of `key` that would choose each table.

    For a column, it is the shortest name that best tells apart the tables which the keys in `told` do not.
    """
    if key != "column":
        return [getattr(each, key) or "" for each in found]
    known = told or [(each.sheet, each.year, each.sex or "") for each in found]
    ways = [[name(each).strip() for each in found] for name in _NAMES]
    return max(ways, key=lambda names: (all(names), len(set(zip(known, names, strict=True)))))


# Select tables


def _neighbours(column: Column) -> list[str]:
    """Return the headings of the values in a column's table."""
    block = column.series.block
    return [block.heading(at) for at in block.headings if at != block.key and at not in block.second_keys]


def _is_select(heading: str, neighbours: list[str]) -> bool:
    """Whether a heading counts the years since selection, as "q[x]+1" does, or "Year 2" beside ultimate rates."""
    if re.fullmatch(r"((year|yr) )?\d\d?", plain(heading)):
        return any(says("ult|ultimate", other) for other in neighbours)
    is_ultimate = says(r"ult|ultimate|\d+ and over", heading) or re.search(r"(?<!\])\b\d+ ?\+", heading)
    return ("[x" in heading.casefold() or says(r"sel|select|dur(ation)?s? \d+", heading)) and not is_ultimate


def _years_later(column: Column) -> int:
    """Return how much older than the age in its row each rate's own age is, as it may be in a select table."""
    block = column.series.block
    age_heading = block.heading(block.key)
    if says("att|attained|ult|ultimate", age_heading) or _YEARS_LATER.search(age_heading):
        return 0
    if (later := _YEARS_LATER.search(column.name)) and not re.search(
        r"(?i)x\W*(and|to|[-–,;])\s*(age )?x", column.name
    ):
        return int(later[1])
    second_ages = {}
    for at in block.second_keys:
        pairs = ((age_in(row.cells[block.key]), age_in(row.cells[at])) for row in column.series.rows)
        gaps = {other[0] - own[0] for own, other in pairs if own and other}
        if len(gaps) == 1 and min(gaps) > 0:
            second_ages[min(gaps)] = block.heading(at)
    neighbours = _neighbours(column)
    if _is_select(column.name, neighbours):
        return 0
    has_select = any(_is_select(heading, neighbours) for heading in neighbours)
    if not (has_select or says("ult|ultimate", f"{column.group} {column.name}")):
        for years, heading in second_ages.items():
            if says("att|attained|ult|ultimate", heading):
                raise SettingsError(
                    f"{column.place}: the file has two ages, {age_heading} and {heading}, and does not say which these "
                    f"rates are for. Remove one of them or, if they are for {heading}, head the rates qx+{years}."
                )
        return 0
    if len(second_ages) == 1:
        return min(second_ages)
    if has_select or "[x]" in age_heading or says(r"select\w*|entry|iss|issue", age_heading):
        raise SettingsError(
            f"{column.place}: the file does not say whether these ultimate rates are for the age in their row or for "
            "the end of the select period. If they are for that age, head the ages Attained age. If they are for 2 "
            "years later, say, head the rates qx+2."
        )
    return 0


# From the column's values to probabilities of death


def by_age(series: Series, where: Where) -> dict[int, tuple[Row, float]]:
    """Return the row and the value of each age. A missing value is NaN."""
    series.refuse_repeats([age and age[0] for age in map(age_in, series.keys)], "age", where)
    entries = {}
    for row, key, text in zip(series.rows, series.keys, series.values, strict=True):
        if key.casefold() in _NO_AGE:
            continue
        try:
            if not (age := age_in(key)):
                raise ValueError(f"its age, {key!r}, is not a whole number. Give a row for each single age.")
            entries[age[0]] = row, np.nan if has_no_value(text) else parse_number(text, series.sheet.mark)
        except ValueError as error:
            raise series.fault(row, error) from None
    return entries


def _probabilities(column: Column, kind: str | None, where: Where) -> tuple[int, ByAge, str]:
    """Return the first age, the probabilities of death from it, and any open last age that gives no rate, such as 90+.

    From survivors l, q(x) = 1 - l(x + 1) / l(x). From central rates m, q = m / (1 + m / 2).
    """
    series = column.series
    entries = by_age(series, where)
    if column.exposures:
        lives = {age: value or np.nan for age, (_, value) in by_age(column.exposures, where).items()}
        entries = {age: (row, deaths / lives.get(age, np.nan)) for age, (row, deaths) in entries.items()}
    given = [age for age, (_, value) in entries.items() if not np.isnan(value)]
    if len(given) < 2:
        raise SettingsError(f"{column.place} has hardly any values. Give one for each age.")
    ages = range(min(given), max(given) + 1)
    if skipped := set(ages) - set(entries):
        raise SettingsError(f"{series.sheet.place} skips age {min(skipped)}. Give a table with a rate for every age.")
    values = np.array([entries[age][1] for age in ages])
    open_age = next((key for key in series.keys if key.casefold() in _NO_AGE or (age_in(key) or (0, False))[1]), "")

    def check(is_bad: np.ndarray, problem: str) -> None:
        if is_bad.any():
            row, value = entries[ages[is_bad.argmax()]]
            raise series.fault(row, problem.replace("VALUE", f"{value:g}"))

    if _is_expectation(values[~np.isnan(values)], ages.start):
        raise SettingsError(
            f"{column.place} holds expectations of life, or annuity factors: it falls by less than 1 for each year of "
            f"age, from {values[0]:.3g}. Give a table of death rates or survivors."
        )
    is_stated = kind is not None
    kind = kind or column.kind or _unheaded_kind(column, values[~np.isnan(values)], has_open_age=bool(open_age))
    if kind != "l" and (end := _thin_from(values, ages)) < len(ages):
        warnings.warn(
            f"{column.place}: the data thin out from age {ages[end]}, so the table ends at age {ages[end - 1]}.",
            stacklevel=3,
        )
        values, ages = values[:end], ages[:end]
    check(np.isnan(values), "the value is missing. Fill it in.")
    check(values < 0, "VALUE is negative. Correct it.")
    first_age = ages.start + _years_later(column)
    if kind == "l":
        check(
            np.diff(values, prepend=np.inf) > 0,
            "VALUE is more survivors than at the age before. If they are not survivors, name the column with "
            "mortality.column and give mortality.kind.",
        )
        _check_survivors(column, values, ages, is_stated=is_stated)
        alive = values[values > 0]
        if len(alive) < len(values) or alive[-1] <= _EXTINCT * alive[0]:
            alive = np.append(alive, 0.0)
        return first_age, 1 - alive[1:] / alive[:-1], open_age

    _refuse_other_span(column.name, f"{column.place}:")
    if not any("%" in text for text in series.values):
        # A title may be about other columns, so it counts only when these values cannot be fractions.
        texts = [
            column.name,
            column.group,
            *(series.labels | series.shared).values(),
            column.titles * bool(values.max() > 2),
        ]
        values = values / next(filter(None, map(_scale_in, texts)), 1)
    if kind == "m":
        check(values > _HIGHEST_CENTRAL_RATE, f"VALUE is not a central death rate. {_scale_advice(values, ages, kind)}")
        rates = np.minimum(values / (1 + values / 2), 1)
    else:
        check(values > 1, f"VALUE is not a probability. {_scale_advice(values, ages, kind)}")
        rates = 1 - values if kind == "p" else values
    if age_in(open_age) == (ages[-1], True):  # A value for all later ages together is not this age's rate.
        return first_age, rates[:-1], open_age
    if rates[-1] == 1 and rates[-2] < 0.3:
        warnings.warn(
            f"{column.place}: the chance of dying jumps from {rates[-2]:.2g} to 1, so nobody outlives age {ages[-1]}. "
            f"If that row is for all later ages together, write its age as {ages[-1]}+, and the table will be "
            "extended.",
            stacklevel=3,
        )
    return first_age, rates, open_age if open_age.casefold() in _NO_AGE else ""


def _unheaded_kind(column: Column, values: ByAge, *, has_open_age: bool) -> str:
    """Return the function of a column whose heading does not name one. It is q unless something casts doubt on that."""
    if column.exposures:
        about = " ".join(column.exposures.names)
        if not says(r"initial|central|population|years|e ?c\w*", about):
            raise SettingsError(
                f"{column.place} does not say which exposures it holds. If they are central, set mortality.kind=m. If "
                "they are initial, set mortality.kind=q."
            )
        return "q" if says("initial", about) else "m"
    if column.conventions == formats.CENTRAL_RATES:
        return "m"
    text = "\n".join([*column.series.names, column.titles, column.conventions])
    if (np.diff(values) <= 0).all() and values[0] >= max(1, 1.5 * values[-1]):
        if _is_radix(values[0]) or says("lx|l x|survivors", text):
            return "l"
        raise SettingsError(
            f"{column.place} falls with age, but does not say that it counts survivors, or start from a round number "
            "of lives. If it is lx, set mortality.kind=l."
        )
    if values[-1] == 1 == values.max():
        return "q"
    says_q = says(r"q ?x|probabilit\w+", text)
    if says(r"central (death |mortality )?rates?|m ?x", text) and not says_q:
        return "m"
    if 1 < values.max() <= _HIGHEST_CENTRAL_RATE and np.median(values) < 1 and not _scale_in(text):
        raise SettingsError(f"{column.place} has values over 1. If they are central rates, set mortality.kind=m.")
    # Demographers mean central rates by "death rates", and actuaries often do not.
    if not says_q and (says("death rates?|central", text) or (has_open_age and values.max() <= 1)):
        raise SettingsError(
            f"{column.place} could hold probabilities or central rates. Set mortality.kind to {_KIND_ADVICE}."
        )
    return "q"


def _is_radix(lives: float) -> bool:
    return bool(re.fullmatch(r"\d\.?0*(e.*)?", f"{lives:g}"))


def _is_expectation(values: ByAge, first_age: int) -> bool:
    """Whether the values look like expectations of life, and not like survivors.

    Age plus expectation of life never falls, whereas out of 100 survivors some year always takes more than one.
    """
    is_gentle = np.diff(values).min() > -1.05 and values[-1] < values[0] / 1.5
    return bool(is_gentle and len(values) > 10 and 2 < values[0] < 125 - first_age and values[0] not in (10, 100))


def _check_survivors(column: Column, values: ByAge, ages: range, *, is_stated: bool) -> None:
    """Check that falling values are survivors, since other functions of a life table fall with age too."""
    deaths = -np.diff(values)[max(50 - ages.start, 0) : max(80 - ages.start, 0)]
    if len(deaths) >= _FEWEST_AGES and deaths[-1] > 0 and (np.diff(deaths) <= 0).all():
        raise SettingsError(
            f"{column.place} does not hold survivors, whose yearly fall grows until old age. It looks like Tx or a "
            "commutation column. Give lx or qx."
        )
    if re.search(r"(?<![A-Za-z])L\W?x", column.name) and not (_is_radix(values[0]) or is_stated):
        raise SettingsError(
            f"{column.place} starts at no round number, so it may be years lived (Lx), which gives rates half a year "
            "too old. If it is, give lx or qx instead. If it counts survivors, set mortality.kind=l."
        )


def _thin_from(values: ByAge, ages: range) -> int:
    """Return the index from which so few are alive that rates are missing, nil or wild."""
    age = np.array(ages)
    is_wild = np.append((values[:-1] >= 2) & ~(values[1:] >= values[:-1] / 1.5), False) & (np.nanmedian(values) < 1)
    is_thin = ((age > _THIN_FROM) & ((values == 0) | is_wild)) | ((age >= _GAPS_FROM) & np.isnan(values))
    end = int(is_thin.argmax())
    if not end or (values[end - 1] == 1 and not np.nan_to_num(values[end:]).any()):
        return len(ages)
    while (
        end > 5 and ages[end - 1] > _THIN_FROM and not 0.7 < values[end - 1] / np.median(values[end - 6 : end - 1]) < 2
    ):
        end -= 1
    return end


def _scale_in(text: str) -> float | None:
    """Return the number of lives that rates are given for, as in "per 1,000" or "1000 qx", if the text says."""
    text = re.sub(r"(?<=\d)[,. ](?=000)", "", text.casefold().replace("_", " "))
    if found := re.search(r"(?:per|[x×*/])\s*(10{2,6})\b|\b(10{2,6})\s*[x×*]?\s*[qm] ?\(?x?\b", text):
        return float(found[1] or found[2])
    if re.search(r"‰|per (mille|thousand)", text):
        return 1000.0
    return 100.0 if says(r"(?<!\d )%|per ?cent", text) else None


def _scale_advice(values: ByAge, ages: range, kind: str) -> str:
    at_eighty = values[np.clip(80 - ages.start, 0, len(ages) - 1)]
    if at_eighty < 0.5 or kind == "p":
        return "Correct it" + (", or if these are central rates, head the column mx." if kind == "q" else ".")
    if at_eighty > 30_000 or values[-1] < at_eighty / 2 or values[0] > at_eighty * 4:
        return "These look like counts. Give death rates, survivors, or deaths beside a column of exposures."
    scale = 10 ** round(np.log10(at_eighty / 0.06))
    return f'Correct it, or state the scale in the heading, as in "{kind}x per {max(scale, 100):,}".'


def _refuse_other_span(text: str, opening: str) -> None:
    if span := re.search(rf"\b({NOT_ONE_YEAR})\b", plain(text)):
        raise SettingsError(
            f"{opening} {span[0]!r} says that these are not rates for one year. Give yearly rates, such as "
            "1 - (1 - q)^12 for a monthly q, and take that word out."
        )


def _check_rise(table: LifeTable, column: Column, *, is_stated: bool) -> None:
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
    about = f"{column.name} {column.titles}"
    # A title may use such a word for something else, so it counts only when the rates look wrong too.
    _refuse_other_span(f"{about} {column.sheet}", doubt)
    if column.kind == "p":
        raise SettingsError(f"{doubt} If the values are chances of surviving from one fixed age, head them lx.")
    if not (is_stated or column.kind or says(r"mortal\w*|deaths?|life tables?|q ?x", about)):
        raise SettingsError(f"{doubt} Choose a mortality table or, if it is one, set mortality.kind to q, m or l.")
    warnings.warn(doubt, stacklevel=3)
