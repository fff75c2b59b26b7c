"""Find the columns of a sheet that could be a life table, wherever they stand."""

import dataclasses
import re
from collections.abc import Iterator

from cdcjax.readers.life_tables import headings
from cdcjax.readers.life_tables.headings import age_in
from cdcjax.readers.life_tables.select import AgeShift, age_shift, is_attained_age, is_duration, other_ages
from cdcjax.readers.life_tables.stacks import (
    Grid,
    ages_down,
    describe_stack,
    is_code,
    key_columns,
    measures_in,
    spelling,
)
from cdcjax.readers.numerals import is_number

_COUNT = re.compile(r"\d+([eE]\+?\d+)?")
_UNIT = re.compile(r"\W*|[(\[]?(per .*|years|persons|number)[)\]]?")
_HEADER_DEPTH = 4


@dataclasses.dataclass(frozen=True)
class Candidate:
    """One column of values by age, and what the file says about it."""

    column: str
    cells: list[tuple[int, str, str]]
    """The row number (0 in XML), age and value, as written."""
    group: str = ""
    """The heading that it shares with its neighbours."""
    title: str = ""
    sheet: str = ""
    sex: str | None = None
    year: str = ""
    kind: str | None = None
    is_select: bool = False
    mark: str | None = "."
    label: str = ""
    """The keys, other than year and sex, that set its rows apart."""
    context: str = ""
    """Text that is the same in all its rows."""
    exposures: tuple[str, ...] = ()
    """If the values are deaths, what to divide each by."""
    shift: AgeShift = dataclasses.field(default_factory=AgeShift)
    keys: tuple[tuple[str, str], ...] = ()
    """The heading and the value of each column that sets its rows apart."""


def find_candidates(rows: Grid, sheet: str, mark: str | None) -> list[Candidate]:
    """Find the columns that could be life tables."""
    grid = _padded(rows)
    headers = {index: places for index in range(len(grid)) if (places := _age_places(grid, index))}
    if not headers and (stacked := ages_down(grid)):
        # Rows of the stack are not those of the file, so a fault is placed by its age.
        return [
            dataclasses.replace(each, cells=[(0, age, value) for _, age, value in each.cells])
            for each in find_candidates(stacked, sheet, mark)
        ]
    return _under(grid, headers, sheet, mark)


def _padded(rows: Grid) -> Grid:
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _under(grid: Grid, headers: dict[int, list[int]], sheet: str, mark: str | None) -> list[Candidate]:
    """Read the tables under these headers.

    A table starts at a heading for age, and runs right to the next such heading and down to the next header.
    """
    width = len(grid[0]) if grid else 0
    first = next((index for index, row in enumerate(grid) if any(row)), None)
    found: list[Candidate] = []
    if not headers and first is not None and age_in(grid[first][0]):
        for place in range(1, width):  # No header at all: ages, then rates.
            cells = [(number, row[0], row[place]) for number, row in enumerate(grid, 1) if row[0] or row[place]]
            if any(is_number(value) for _, _, value in cells):
                found.append(Candidate(str(place + 1), cells, sheet=sheet, sex=headings.sex_in(sheet), mark=mark))
    top = 0
    for (header, ages), end in zip(headers.items(), [*list(headers)[1:], len(grid)], strict=False):
        starts = [0, *(_start(grid[header], age) for age in ages[1:])]
        bottom = header
        for age, start, stop in zip(ages, starts, [*starts[1:], width], strict=True):
            body = _body(grid, range(header + 1, end), age, range(start, stop))
            found += _columns(grid, range(top, header + 1), body, age, range(start, stop), sheet, mark)
            bottom = max(bottom, body.stop)
        top = bottom
    return found


def _age_places(grid: Grid, index: int) -> list[int]:
    """Return the indices of the row's headings for age that have ages beneath them."""
    places = []
    for place, cell in enumerate(grid[index]):
        if headings.is_age(cell):
            below = [row[place] for row in grid[index + 1 : index + 1 + 2 * _HEADER_DEPTH] if row[place]]
            # A second line of the heading, such as x under Age, does not start another table.
            is_continued = index > 0 and headings.is_age(grid[index - 1][place])
            if any(age_in(text) for text in below[:2]) and not is_continued:
                places.append(place)
    return places


def _start(header: list[str], age: int) -> int:
    return _start(header, age - 1) if headings.key_in(header[age - 1]) else age


def _body(grid: Grid, rows: range, age: int, places: range) -> range:
    """Return the rows from the first age to the last.

    Adjoining rows with numbers stay in, so that a bad age is reported.
    """
    aged = [index for index in rows if age_in(grid[index][age])]
    if not aged:
        return range(rows.start, rows.start)
    first = aged[0]
    last = aged[-1]

    def has_numbers(index: int) -> bool:
        return index in rows and any(is_number(grid[index][place]) for place in places)

    def is_data(index: int) -> bool:
        """Whether a row holds rates, or survivors that lead on to the next row's, and not years or column numbers."""
        pairs = [(grid[index][place], grid[index + 1][place]) for place in places if place != age]
        counts = [[float(cell) for cell in pair] for pair in pairs if all(map(_COUNT.fullmatch, pair))]
        leads_on = bool(counts) and all(later <= count < 1.5 * later for count, later in counts)
        return leads_on or any(re.search(r"\d[.,]\d", grid[index][place]) for place in places)

    while has_numbers(first - 1) and is_data(first - 1):
        first -= 1
    while has_numbers(last + 1):
        last += 1
    return range(first, last + 1)


def _groups(grid: Grid, rows: range, places: range, values: list[int], place: int) -> list[str]:
    """Return the headings over a column, nearest first. One that starts a run of columns covers the run."""
    found = []
    for index in reversed(rows):
        labelled = [other for other in places if grid[index][other] and not headings.is_age(grid[index][other])]
        before = [other for other in labelled if other <= place]
        # Headings centred over their runs do not show where a run starts.
        if before and (before[-1] == place or labelled[0] <= values[0]):
            found.append(grid[index][before[-1]])
    return found


def _columns(
    grid: Grid, above: range, body: range, age: int, places: range, sheet: str, mark: str | None
) -> Iterator[Candidate]:
    header = above[-1]
    others = [place for place in places if place != age]
    aged = [grid[index] for index in body if age_in(grid[index][age])]
    offsets = other_ages(aged, age)
    # A later age that has values beside it may start a table of its own, unless its heading ties it to this one.
    second_ages = {
        years: grid[header][place]
        for place, years in offsets.items()
        if years > 0 and (place in places or is_attained_age(grid[header][place]) or not any(grid[header][place + 1 :]))
    }
    others = [place for place in others if place not in offsets]
    keys = key_columns(aged, grid[header], age, others)
    values = [place for place in others if place not in keys and any(is_number(grid[index][place]) for index in body)]
    stacks: dict[tuple[str, ...], list[int]] = {}
    for index in body:
        if any(grid[index][place] for place in values) or age_in(grid[index][age]):
            stacks.setdefault(tuple(spelling(grid[index][place]) for place in keys), []).append(index)
    fixed = [
        place
        for place in others
        if all(len({grid[index][place] for index in rows}) == 1 < len(rows) for rows in stacks.values())
    ]
    if len(values) > len(set(values) & set(fixed)):  # Codes, such as a country's number.
        values = [place for place in values if place not in fixed or not is_code(grid[body.start][place])]
    described = [
        describe_stack(grid[header], grid[rows[0]], keys, [place for place in fixed if place not in values])
        for rows in stacks.values()
    ]
    # The header's lowest line names the columns, and any line over it groups them.
    filled = [index for index in range(header, body.start) if any(grid[index][place] for place in values)]
    lowest = max([header, *filled])
    units = [""] * len(values)
    if lowest > header and all(_UNIT.fullmatch(grid[lowest][place]) for place in values):
        lowest, units = lowest - 1, [grid[lowest][place].strip("-–") for place in values]
    titles = [" ".join(filter(None, grid[index])) for index in reversed(range(above.start, header))]
    names = [f"{grid[lowest][place]} {unit}".strip() for place, unit in zip(values, units, strict=True)]
    measures = measures_in({text for *_, texts in described for text in texts})
    has_female = any(headings.sex_in(name, initials=True) == "female" for name in names)
    for place, name in zip(values, names, strict=True):
        near = range(max(above.start, header - _HEADER_DEPTH), lowest)
        groups = _groups(grid, near, places, values, place)
        own = _groups(grid, range(max(above.start, header - 1), lowest), places, values, place)
        name = name or (own[0] if own else str(place + 1))
        kind = headings.kind_in(name, "\n".join(names))
        if name.casefold() == "m" and not has_female:
            kind = "m"
        kind = kind or next((said for text in own if (said := headings.kind_in(text)) in ("q", "m", "l")), None)
        said_sexes = [headings.sex_in(name, initials=kind != "m"), *map(headings.sex_in, [*groups, sheet])]
        said_sexes += [headings.sex_in(title) for title in titles]
        is_in_grid = name.isdecimal() and int(name) < 100 and len(values) > 1 and "\\" in grid[header][age]
        is_under_ultimate = not headings.is_select(name) and any("ultimate" in text.casefold() for text in own)
        shift = age_shift(f"{name} ultimate" if is_under_ultimate else name, names, grid[header][age], second_ages)
        for (year, sex, label, texts), rows in zip(described, stacks.values(), strict=True):
            kinds = (said for text in texts if text in measures and (said := measures[text]))
            yield Candidate(
                column=name,
                cells=[(index + 1, grid[index][age], grid[index][place]) for index in rows],
                group=" ".join(text for text in reversed(own) if text != name and len(text) < 60),
                title="\n".join(titles),
                sheet=sheet,
                sex=sex or next(filter(None, said_sexes), None),
                year=year,
                kind=kind or next(kinds, None),
                is_select=is_in_grid or is_duration(name, names) or headings.is_select(name),
                mark=mark,
                label=label,
                context="\n".join(texts),
                shift=shift,
                keys=tuple((grid[header][key], grid[rows[0]][key]) for key in keys if grid[header][key]),
            )
