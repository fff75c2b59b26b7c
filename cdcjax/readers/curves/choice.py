"""Decide which series are the real, nominal and inflation curves."""

import warnings
from collections.abc import Mapping

from cdcjax.errors import SettingsError
from cdcjax.readers.curves import words
from cdcjax.readers.curves.layout import Series
from cdcjax.readers.curves.words import INFLATION, NOMINAL, REAL, ROLES
from cdcjax.readers.series_names import listed
from cdcjax.readers.text_files import column_key
from cdcjax.readers.where import Where, setting


def choose_series(found: list[Series], named: Mapping[str, str], where: Where, place: str) -> dict[str, Series]:
    """Return the series by role: a real curve, or a nominal curve with either or both of the others."""
    options = {role: _mapped(found, role, named[role]) for role in ROLES if role in named}
    if not _suffice(options):
        unmapped = [series for series in found if not any(series in group for group in options.values())]
        options = {role: [series for series in unmapped if _role(series) == role] for role in ROLES} | options
    spots = {role: [series for series in group if not _other_measure(series)] for role, group in options.items()}
    chosen = {role: _only(role, group, where) for role, group in spots.items() if group}
    if not _suffice(chosen):
        for series in (series for group in (*options.values(), found) for series in group):
            if measure := _other_measure(series):
                raise SettingsError(
                    f"{series.place}: its heading, title or notes name {measure}, but spot (zero-coupon) rates are "
                    "needed. Give the spot curve, or put 'spot' in the heading if that is what these are. "
                    f"{words.PLAIN_TABLE}"
                )
        raise _lacking(found, chosen, place)
    if unused := [series.place for series in found if not any(series is own for own in chosen.values())]:
        warnings.warn(f"Ignoring {'; '.join(unused[:10])}. To choose, set economy.curve_columns.", stacklevel=2)
    return chosen


def index_of(series: Series) -> str | None:
    """Return "RPI" or "CPI" if the file shows which a real or inflation curve follows. In doubt, it is RPI."""
    if indices := words.stated(words.INDICES, series.texts):
        return indices[0]
    is_of_gilts = any(words.says(f"{words.BANK}|{words.GILT_MARKET}", text) for text in series.texts)
    return "RPI" if series.has_bank_layout or is_of_gilts else None


def _suffice(roles: Mapping[str, object]) -> bool:
    return REAL in roles or (NOMINAL in roles and INFLATION in roles)


def _role(series: Series) -> str | None:
    if not words.is_bare(series.name):
        return words.role_in(series.name)
    # The notes are left out, since they may mention any curve in passing.
    return next(filter(None, map(words.role_in, series.titles[:2])), None)


def _other_measure(series: Series) -> str | None:
    measures = words.stated(words.MEASURES, series.texts)
    return next((measure for measure in measures if measure != "spot rates"), None)


def _names(series: Series) -> list[str]:
    return list(filter(None, [series.name, series.heading, *series.labels.values(), series.sheet.name]))


def _mapped(found: list[Series], role: str, heading: str) -> list[Series]:
    key = f"economy.curve_columns.{role}={heading}"
    # Brackets and signs are hard to type on a command line, so the words alone will do.
    group = [series for series in found if column_key(heading) in map(column_key, _names(series))]
    group = group or [series for series in found if Where({heading: ""}, key).fits(_names(series))]
    if not group:
        names = dict.fromkeys(name for series in found for name in _names(series))
        raise SettingsError(f"{key} is not a heading over rates. Choose from: {'; '.join(names)[:300]}.")
    for series in group:
        if (own := words.role_in(series.name)) not in (None, role):
            raise SettingsError(f"{key}, but {series.place} seems to be {own}. Correct the key or the heading.")
    return group


def _only(role: str, group: list[Series], where: Where) -> Series:
    if len({series.sheet.place for series in group}) == 1:
        # Beside an RPI curve, a CPI curve is the one that needs no conversion.
        others = [series for series in group if index_of(series) != "RPI"]
        group = others if len(others) == 1 and index_of(others[0]) == "CPI" else group
    if len(group) == 1:
        return group[0]
    advice = "Keep one, or choose with economy.curve_columns or economy.curve_sheet."
    for column in group[0].labels:
        if len(values := dict.fromkeys(series.labels.get(column, "") for series in group)) > 1:
            advice = where.advice(column, values)
    places = "; ".join(series.place for series in group[:10])
    raise SettingsError(f"economy.curve has more than one curve for {role}: {places}. {advice}")


def _lacking(found: list[Series], chosen: Mapping[str, Series], place: str) -> SettingsError:
    unknown = [name for series in found if _role(series) is None and (name := series.name or series.sheet.name)]
    role = INFLATION if NOMINAL in chosen else NOMINAL if chosen else REAL
    mapping = ""
    if len(unknown) == 1:
        mapping = f" If {unknown[0]!r} is {role}, set {setting('economy.curve_columns', {role: unknown[0]})}."
    elif unknown:
        mapping = f" If a column is {role}, name it in economy.curve_columns.{role} (one of: {listed(unknown)})."
    if chosen:
        return SettingsError(
            f"{place} has only {'a nominal' if NOMINAL in chosen else 'an inflation'} curve, which gives no real "
            f"yields. Add a column {role} or {REAL}, or list a file of it in economy.curve too.{mapping}"
        )
    return SettingsError(
        f"{place} does not say whether its rates are real or nominal. Head them {REAL}, or {NOMINAL} and "
        f"{INFLATION}.{mapping}"
    )
