"""Read today's yield curve from one file or several."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cdcjax.economies.spot_curve import SpotCurve
from cdcjax.errors import SettingsError
from cdcjax.readers.curves import words
from cdcjax.readers.curves.choice import choose_series
from cdcjax.readers.curves.days import choose_day, parse_day
from cdcjax.readers.curves.joining import check_terms, join
from cdcjax.readers.curves.layout import Series, series_of
from cdcjax.readers.curves.rates import annual_rates
from cdcjax.readers.curves.rpi import ends_at_reform, on_cpi, parse_gaps, roles_on_rpi
from cdcjax.readers.limits import CURVE
from cdcjax.readers.sheets import Sheet, open_sheets
from cdcjax.readers.where import Where

_NAMES = ("term", "date", *words.ROLES)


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
    paths = [Path(each).expanduser() for each in ([path] if isinstance(path, str | Path) else path)]
    if not paths:
        raise SettingsError("economy.curve is an empty list. Give the path of a CSV or Excel file.")
    if percent is not None and not isinstance(percent, bool):
        raise SettingsError(f"economy.curve_in_percent={percent} must be true, false or null.")
    named = _named(columns)
    conditions = Where(where, "economy.where")
    place = " and ".join(map(str, paths))

    sheets = list(map(_likely, _open(paths, sheet)))
    # Of several sheets, only those with the columns are filtered. If none has them, the first says what it has.
    fitting = [own for group in sheets for own in group if any(map(conditions.fits, own.top))]
    found = []
    for each, group in zip(paths, sheets, strict=True):
        filters = [conditions if own in fitting or not fitting else Where(None, conditions.key) for own in group]
        in_file = [series for own, kept in zip(group, filters, strict=True) for series in series_of(own, named, kept)]
        if not in_file:
            raise SettingsError(
                f"{each} has no rates under or beside terms. Map the headings in its header with "
                f"economy.curve_columns. {words.PLAIN_TABLE}"
            )
        found += in_file

    chosen = choose_series(found, named, conditions, place)
    day = _day(chosen.values(), date, usual_date, place)
    rates = {role: annual_rates(series, role, day, percent) for role, series in chosen.items()}
    for role, series in chosen.items():
        check_terms(list(rates[role]), series.place)
    if day is None and date is not None and not ends_at_reform(rpi_gap):
        raise SettingsError(f"economy.curve_date={date} is set, but {place} has no dates. Remove the key.")
    today = day
    if today is None and (date or usual_date):
        today = parse_day(str(date or usual_date), None, "economy.curve_date" if date else "members.date")
    on_rpi = roles_on_rpi(chosen, rpi_gap, today)
    gaps = parse_gaps(rpi_gap, today)
    for role in on_rpi:
        rates[role] = on_cpi(rates[role], role, gaps or {})
    # A restart moves members.date on, so the day from which the gap was counted is kept.
    day = today if ends_at_reform(rpi_gap) else day
    return join(rates, place)._replace(date=day.isoformat() if day else None)


def _open(paths: list[Path], sheet: str | int | None) -> list[list[Sheet]]:
    """Open each file's sheets. `sheet` chooses within those files that have it, and at least one must."""
    opened = []
    errors = []
    for path in paths:
        opened.append(open_sheets(path, None, "economy.curve_sheet", CURVE, percent_signs=True))
        if sheet is not None:
            try:
                opened[-1] = open_sheets(path, sheet, "economy.curve_sheet", CURVE, percent_signs=True)
            except SettingsError as error:
                errors.append((len(opened[-1]), error))
    if len(errors) == len(paths):
        raise max(errors, key=lambda pair: pair[0])[1]  # The file with most sheets was the one meant.
    return opened


def _named(columns: Mapping[str, Any] | None) -> dict[str, str]:
    if columns is not None and not (isinstance(columns, Mapping) and set(columns) <= set(_NAMES)):
        raise SettingsError(f"economy.curve_columns={columns} must map some of {', '.join(_NAMES)} to headings.")
    return {name: str(heading) for name, heading in (columns or {}).items() if heading is not None}


def _likely(sheets: list[Sheet]) -> list[Sheet]:
    """Pass over sheets of forward rates, of the short end and of other things, so long as another is left."""
    not_wanted = f"{words.MEASURES['forward rates']}|short end|info"
    sheets = [sheet for sheet in sheets if not words.says(not_wanted, sheet.name)] or sheets
    texts = [[sheet.name, *(cell for row in sheet.top for cell in row)] for sheet in sheets]
    of_rates = [any(words.role_in(text) or words.says("yields?|spot|rates?", text) for text in own) for own in texts]
    return [sheet for sheet, is_likely in zip(sheets, of_rates, strict=True) if is_likely] or sheets


def _day(chosen: Iterable[Series], date: object, usual_date: object, place: str) -> datetime.date | None:
    """Choose one day for all the curves, since rates of different days would give a false real yield."""
    dated = [series.points for series in chosen if any(point.day for point in series.points)]
    if not dated:
        return None
    listed = [{point.day for point in points if point.day} for points in dated]
    filled = [{point.day for point in points if point.day and point.text} for points in dated]
    # No day past the end of the shortest file is covered.
    end = min(map(max, listed))
    days = {day for own in listed for day in own if day <= end}
    return choose_day(days, set.intersection(*filled), date, usual_date, place)
