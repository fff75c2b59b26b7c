"""Files of economic scenarios, whatever their layout, as yearly series."""

import dataclasses
import difflib
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cdcjax.economies.file import with_inflation
from cdcjax.errors import SettingsError, refuse
from cdcjax.parameters import choice, explained, flag, optional
from cdcjax.readers.scenario_layouts import LIMIT, PACES, Spool, role_of, spools_of
from cdcjax.readers.table import Sheet, header_of, open_files
from cdcjax.readers.where import Where, as_list, listed, named_columns, one_of, setting
from cdcjax.readers.words import QUALIFIERS, ROLES, apart_from, asset_in, matching, plain, same_name, series_in

RETURNS = ("simple", "log", "cumulative")
INDICES = {"stock_index": "stock_return", "cpi_index": "cpi_growth", "wage_index": "wage_growth"}
"""Our names for levels, and the series that each gives."""
INDEX_OF = {series: index for index, series in INDICES.items()}
_RANGES = {
    "stock_return": (-1.0, 100.0),
    "cpi_growth": (-0.5, 0.9),
    "wage_growth": (-0.5, 0.9),
    "real_yield": (-0.2, 0.5),
}
_FORMS = (*_RANGES, *INDICES)
SPOT_TERMS = {f"spot_{term}": term for term in (1, 2, 5, 10, 20, 30, 50)}
"""The columns that give the real yield curve in an export."""
_CURVE_ENDS = ("spot_1", "spot_50")
"""Those that are read. With the ten-year yield, they show whether a replay has rebuilt the same curve."""
_HIGHEST_MEAN = {"stock_return": 0.2, "cpi_growth": 0.07, "wage_growth": 0.1}
_LARGEST_STEP = 0.6
"""No stock's mean return over one step is larger."""
_CHECKED_AT_ONCE = 400_000
_CONVERT = "Convert the values to each step's simple, nominal rates, and take that word out."


class NoStock(SettingsError):
    """The file has no stock returns, though it may be a history of other series."""


class Meaning(NamedTuple):
    """The `economy.` keys that say what the values mean. None leaves the matter to the file."""

    returns: str | None
    real_returns: bool | None
    scenarios_in: str | None = None
    year_zero: str | None = None


@dataclasses.dataclass(frozen=True)
class Series:
    """One series of a file, and the yearly rates that it gives."""

    spool: Spool
    column: int
    field: str
    """What the user's map or our own name calls it. It is empty if only the words of its title say."""
    name: str = ""
    """Once it is chosen: a key of `_RANGES`, or an asset class's name and "_return"."""
    asset: str = ""
    """The asset class whose returns it gives, if that is not the stock."""
    is_index: bool = False
    form: str = "simple"
    """Of values that are not levels, one of `RETURNS`."""

    @property
    def title(self) -> str:
        return self.spool.names[self.column]

    @property
    def kind(self) -> str:
        """The key of `_RANGES` whose rules it follows."""
        return "stock_return" if self.asset else self.name

    @property
    def index_name(self) -> str | None:
        """Our name for its levels, if it can have any."""
        return f"{self.asset}_index" if self.asset else INDEX_OF.get(self.name)

    @property
    def is_percent(self) -> bool:
        return self.spool.divisors[self.column] > 1 and not self.is_index

    def saying(self, meaning: str) -> str | None:
        """Return the first thing that the file says of these values which has a word of this meaning."""
        return QUALIFIERS.saying(meaning, self.title, *self.spool.notes)

    def is_titled(self, meaning: str) -> bool:
        """Whether its own title has a word of this meaning, other than in an asset class's name."""
        return bool(QUALIFIERS.saying(meaning, apart_from(self.asset, self.title)))

    def sample(self) -> Float[np.ndarray, "scenarios steps"]:
        """Return the first scenarios as they are stored, from step 0, with NaN where there is nothing."""
        records = self.spool.records[:200]
        return np.where(records < 0, np.nan, self.spool.stored(records)[..., self.column])

    def by_step(self, stored: Float[np.ndarray, "scenarios steps columns"]) -> Float[np.ndarray, "scenarios steps"]:
        """Convert stored values to a simple rate for each step, from step 1."""
        values = stored[..., self.column]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.is_index:
                return values[:, 1:] / values[:, :-1] - 1
            rates = values[:, 1:]
            if self.form == "cumulative":
                before = np.pad(rates[:, :-1], ((0, 0), (1, 0)))
                return (rates - before) / (1 + before)
            return np.expm1(rates) if self.form == "log" else rates

    def by_year(
        self, stored: Float[np.ndarray, "scenarios steps columns"], per_year: int
    ) -> Float[np.ndarray, "_ years"]:
        """Convert stored values to a rate for each year from year 1: growth over it, or the yield at its end."""
        if per_year == 1 or self.is_index or self.name == "real_yield":
            return self.by_step(stored[:, ::per_year])
        return (1 + self.by_step(stored)).reshape(len(stored), -1, per_year).prod(axis=-1) - 1

    @property
    def units_advice(self) -> str:
        where = "a title over the table" if self.spool.is_wide and not self.title else "the series' name"
        levels = f" For levels, name the series {self.index_name}, and give its start."
        return f"Rates are fractions: write 0.05 for 5%, not 5 or 1.05, or put (%) in {where}." + (
            levels if self.index_name and not self.is_index else ""
        )


@explained
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ScenarioFile:
    """A scenario file that has been read and checked, as `read_scenarios` returns it for `FileEconomy(data=...)`.

    Its values stay on disk until a run needs them. The properties `scenarios`, `last_year` and `series` give the
    number of scenarios, the number of years and the names of the series that were found.
    """

    name: str
    """The file's path."""
    options: dict[str, Any]
    """The other `economy.` keys that read it again."""
    parts: tuple[Series, ...]
    """How each series is read from the file. The stock is first."""
    assets: tuple[str, ...] = ()
    """The asset classes that were looked for."""
    curve_ends: tuple[Series, ...] = ()
    """For an export of `UKCurve`, how its shortest and longest spot yields are read."""

    def __repr__(self) -> str:
        return f"ScenarioFile({self.name!r}, {self.scenarios:,} scenarios of {self.last_year} years, {self.series})"

    @property
    def columns(self) -> dict[str, str]:
        return self.options["columns"]

    @property
    def labels(self) -> list[str]:
        return self.parts[0].spool.scenarios

    @property
    def series(self) -> tuple[str, ...]:
        return tuple(part.name for part in self.parts)

    @property
    def scenarios(self) -> int:
        return len(self.labels)

    @property
    def last_year(self) -> int:
        return self.parts[0].spool.last_step // self.options["steps_per_year"]

    @property
    def start_real_yield(self) -> float | None:
        """The real yield in year 0, if the file gives one that its scenarios share."""
        for part in self.parts:
            if part.name == "real_yield" and np.ptp(first := part.sample()[:, 0]) == 0:
                # A year 0 of noughts only fills the row that holds the base of index levels.
                return float(first[0]) or None
        return None

    @property
    def has_curve(self) -> bool:
        return bool(self.curve_ends)

    def spot_yields(self) -> dict[int, Float[np.ndarray, "scenarios years"]]:
        """An export's real spot yields by term, in its first scenarios and from year 1."""
        return {SPOT_TERMS[part.name]: part.sample()[:, 1:] for part in self.curve_ends}

    def shocks(self, numbers: Int[np.ndarray, " scenarios"], years: int) -> Float[np.ndarray, "years series scenarios"]:
        """Return these scenarios' rates, for as many of the years as the file has.

        Real returns are made nominal if the file has its own CPI.
        """
        per_year = self.options["steps_per_year"]
        steps = min(years, self.last_year) * per_year + 1
        stored = {spool: spool.stored(spool.records[numbers, :steps]) for spool in {part.spool for part in self.parts}}
        rates = {part.name: part.by_year(stored[part.spool], per_year).T for part in self.parts}
        if self.options["real_returns"] and "cpi_growth" in rates:
            rates = with_inflation(rates, rates["cpi_growth"])
        return np.stack(list(rates.values()), axis=1)


def read_scenarios(
    path: str | Path,
    columns: Mapping[str, str] | None = None,
    *,
    sheet: str | int | None = None,
    steps_per_year: int = 1,
    where: Mapping[str, Any] | None = None,
    returns: str | None = None,
    real_returns: bool | None = None,
    scenarios_in: str | None = None,
    year_zero: str | None = None,
    assets: Collection[str] = (),
) -> ScenarioFile:
    """Read and check a CSV, Excel or Parquet file of scenarios, for `FileEconomy(data=...)`.

    It has a row for each scenario and year, or a row for each scenario and a column for each year. It gives
    stock_return, and perhaps cpi_growth, wage_growth and real_yield, as fractions. Year t holds growth over (t - 1, t]
    and the yield at t. stock_index, cpi_index and wage_index give levels instead, from year 0.

    - `columns` maps any of the names above, and scenario, year, variable and value, to the file's own. A series that
      maps to None is not read.
    - `sheet` is the one sheet of a workbook to read. None reads them all.
    - `steps_per_year` is 2, 4 or 12 to compound half-years, quarters or months into years.
    - `where` keeps the rows that have given values, as in `{"basis": "central"}`.
    - `returns` says whether the stock's returns are "simple", "log" or "cumulative" from the start.
    - `real_returns` says whether they are after inflation. If so, the file's CPI is added, or else the economy's.
    - `scenarios_in` says whether the "rows" or the "columns" are scenarios, if the headings do not.
    - `year_zero` says whether stock returns at time 0 are at the "start", before the run, or are its "first_step".
    - `assets` names any further asset classes. A class called property has property_return or property_index, which
      `columns` can map. `returns` and `real_returns` describe the classes as they do the stock.

    With None for `returns` or `real_returns`, returns are simple and nominal, and a file that says otherwise is
    refused. For example:

        data = read_scenarios("esg.csv", {"stock_return": "UK equity"}, returns="log", where={"basis": "central"})
        cdcjax.simulate(economy=FileEconomy(data=data))
    """
    conditions = Where(where, "economy.where")
    (sheets,) = open_files([path], LIMIT, sheet, "economy.sheet")
    meaning = Meaning(returns, real_returns, scenarios_in, year_zero)
    file = scenarios_of(sheets, columns, steps_per_year, conditions, meaning, asset_names(assets))
    file.options["sheet"] = sheet
    return file


def asset_names(assets: Any) -> tuple[str, ...]:
    """Return the names in a list of asset classes, or in `economy.assets` before it has been checked."""
    return tuple(map(str, assets if isinstance(assets, Mapping) else as_list(assets or ())))


def named_series(
    columns: Mapping[str, Any] | None, key: str, example: str, assets: Sequence[str] = ()
) -> dict[str, str]:
    """Check and return the map from our names for series and roles to a file's, which the setting `key` gave.

    An asset class's name alone stands for its returns.
    """
    indices = {f"{asset}_index": f"{asset}_return" for asset in assets} | INDICES
    fields = list(dict.fromkeys([*ROLES, *_FORMS, *indices.values(), *indices]))
    if isinstance(columns, Mapping):
        bare = {asset: f"{asset}_return" for asset in assets if asset not in fields}
        columns = {bare.get(str(field), field): name for field, name in columns.items()}
    named = named_columns(columns, fields, key, example)
    refuse(
        f"{key} gives both {rate} and {index}. Keep one."
        for index, rate in indices.items()
        if {index, rate} <= set(named)
    )
    return named


def scenarios_of(
    sheets: list[Sheet],
    columns: Mapping[str, Any] | None,
    steps_per_year: int,
    where: Where,
    meaning: Meaning,
    assets: tuple[str, ...],
    *,
    returns_only: bool = False,
) -> ScenarioFile:
    """Read the sheets of a scenario file. With `returns_only`, prices, pay and yields are left for the caller."""
    named = named_series(columns, "economy.columns", "{scenario: Trial}", assets)
    if isinstance(steps_per_year, bool) or steps_per_year not in list(PACES):
        raise SettingsError(f"economy.steps_per_year={steps_per_year!r} is not an option. Give 1, 2, 4 or 12.")
    checks = (choice(*RETURNS), flag, choice("rows", "columns"), choice("start", "first_step"))
    for (key, value), check in zip(meaning._asdict().items(), checks, strict=True):
        refuse(optional(check)(f"economy.{key}", value))
    path = str(sheets[0].path)
    found, unread = _find(sheets, named, where, meaning.scenarios_in, assets)
    optional_series = (*list(_RANGES)[1:], "spot_yields")
    passed_over = {name: None for name in optional_series if (columns or {}).get(name, "") is None}
    wanted = ["stock_return"] if returns_only else [name for name in _RANGES if name not in passed_over]
    chosen = _choose(path, [series for series in found if not series.asset], unread, named, meaning, wanted)
    chosen |= _choose_assets(path, found, unread, named, assets)
    may_have_curve = "real_yield" in chosen and "spot_yields" not in passed_over and steps_per_year == 1
    ends = _curve_ends(found, unread) if may_have_curve else ()
    for spool in dict.fromkeys(series.spool for series in (*chosen.values(), *ends)):
        spool.arrange(where)
    parts = tuple(_interpreted(series, name, meaning, steps_per_year) for name, series in chosen.items())
    refuse(_meaning_problems(parts, meaning, is_stock_mapped=bool({"stock_return", "stock_index"} & set(named))))
    unread += [series.title for series in found if series not in chosen.values()]
    unread = [title for title in unread if not (ends and matching(title, list(SPOT_TERMS)))]
    _warn_of_choices(path, parts, meaning, [] if returns_only else unread)
    _align((*parts, *ends), meaning.year_zero)
    refuse(problem for part in parts if (problem := _bad_value(part)))
    _check_pace(path, parts, int(steps_per_year))
    options = {
        "columns": named | passed_over,
        "sheet": None,
        "steps_per_year": int(steps_per_year),
        "where": where.conditions or None,
        **meaning._asdict(),
    }
    return ScenarioFile(path, options, parts, assets, ends)


# Which series is which


def _stated_field(title: str, named: dict[str, str]) -> str:
    """Return the field that the user's map, or else our own name for it, gives a series. It is "" if neither does."""
    mapped = {INDICES.get(field, field) for field in named}
    given = [field for field in _FORMS if field in named and same_name(named[field], title)]
    own = [field for field in _FORMS if same_name(field, title) and INDICES.get(field, field) not in mapped]
    return next(iter(given + own), "")


def _asset_fields(named: dict[str, str], assets: Sequence[str]) -> dict[str, str]:
    """Return the field under which the user's map gives each asset class that it has."""
    fields = ((asset, f"{asset}_{form}") for asset in assets for form in ("return", "index"))
    return {asset: field for asset, field in fields if field in named and field not in _FORMS}


def _find(
    sheets: list[Sheet], named: dict[str, str], where: Where, scenarios_in: str | None, assets: Sequence[str]
) -> tuple[list[Series], list[str]]:
    """Stream every series that may be wanted, and name the columns and sheets that are not read."""
    unread: list[str] = []
    mapped = _asset_fields(named, assets)
    unmapped = [asset for asset in assets if asset not in mapped]

    def known_as(title: str) -> dict[str, Any]:
        """The `field` and the `asset` of a series with this title."""
        for asset, field in mapped.items():
            if same_name(named[field], title):
                return {"field": field, "asset": asset}
        field = _stated_field(title, named)
        asset = "" if field else asset_in(title, unmapped)
        own = (name for name in (f"{asset}_return", f"{asset}_index") if asset and same_name(name, title))
        return {"field": next(own, field), "asset": asset}

    def wanted(headings: list[str]) -> list[str]:
        """A table that names the stock in our way is taken to name everything so. Otherwise a heading's words count."""
        is_ours = any(_stated_field(heading, named).startswith("stock") for heading in headings)
        ends = _CURVE_ENDS if _has_spot_yields(headings) else ()
        chosen = [
            heading
            for heading in headings
            if any(known_as(heading).values()) or matching(heading, ends) or (not is_ours and series_in(heading))
        ]
        chosen = chosen or [heading for heading in headings if len(headings) == 1 and "return" in plain(heading)]
        unread.extend(heading for heading in headings if heading not in chosen)
        return chosen

    found = []
    for sheet in sheets:
        spools = spools_of(sheet, named | {f"{asset}_return": "" for asset in unmapped}, where, scenarios_in, wanted)
        if spools is None and len(sheets) == 1:
            raise _unknown_layout(sheet, named)
        if not spools and len(sheets) > 1 and sheet.top:
            unread.append(f"sheet {sheet.name}")
        found += [Series(spool, at, **known_as(name)) for spool in spools or [] for at, name in enumerate(spool.names)]
    where.check(sheets[0].path)
    return found, unread


def _has_spot_yields(titles: list[str]) -> bool:
    return all(matching(column, titles) for column in SPOT_TERMS)


def _curve_ends(found: list[Series], unread: list[str]) -> tuple[Series, ...]:
    """Return the ends of the yield curve, if the file has every spot yield that an export does."""
    if not _has_spot_yields([*unread, *(series.title for series in found)]):
        return ()
    return tuple(
        dataclasses.replace(series, name=end) for end in _CURVE_ENDS for series in found if same_name(end, series.title)
    )


def _unknown_layout(sheet: Sheet, named: dict[str, str]) -> NoStock:
    header = [heading for heading in header_of(sheet.top) if heading]
    advice = (
        "Give columns scenario, year and stock_return, or map them as in "
        "'economy.columns={scenario: A, year: B, stock_return: C}', or give a column for each year from 1."
    )
    if len(header) == 2 and role_of(header[1], named) != "year":
        returns, levels = (
            setting("economy.columns", {field: header[1], "year": header[0]})
            for field in ("stock_return", "stock_index")
        )
        advice = f"If {header[1]} holds one scenario's stock returns, set {returns}. For levels, set {levels}."
    return NoStock(
        f"{sheet.place} has no scenarios in a known layout. Its header seems to be: {listed(header)}. {advice}"
    )


def _choose(
    path: str, found: list[Series], unread: list[str], named: dict[str, str], meaning: Meaning, wanted: list[str]
) -> dict[str, Series]:
    """Choose the one source of each of the `wanted` series that the file has."""
    headings = [name for name in unread if not name.startswith("sheet ")]
    names = listed([*(series.title for series in found), *headings])
    refuse(
        f"{path} has no series named {named[field]!r}. Give economy.columns.{field} one of: {names}."
        for field in _FORMS
        if field in named and not any(series.field == field for series in found)
    )
    chosen: dict[str, Series] = {}
    for name in wanted:
        options = _options(name, found, meaning)
        if len(options) > 1:
            ways = {
                "economy.sheet": [each.spool.sheet.name for each in options],
                f"economy.columns.{name}": [each.title for each in options],
            }
            keys = " or ".join(one_of(key, values) for key, values in ways.items() if len(set(values)) > 1)
            levels = (
                f" For levels, the key is economy.columns.{INDEX_OF[name]}."
                if name in INDEX_OF and "columns" in keys
                else ""
            )
            advice = f"Choose with {keys}.{levels}" if keys else "Remove all but one."
            raise SettingsError(f"{path} has {len(options)} series that could be {name}. {advice}")
        if options:
            chosen[name] = options[0]
    lacking = [field for field in _FORMS if INDICES.get(field, field) in set(wanted) - set(chosen)]
    refuse(
        f"{path} has a column {name}, which looks like {close[0]}. Rename it, or map it in economy.columns."
        for name in (*unread, *(series.title for series in found if series not in chosen.values()))
        if (close := difflib.get_close_matches(plain(name).replace(" ", "_"), lacking, n=1, cutoff=0.8))
        and (
            close[0] == "real_yield" or not QUALIFIERS.saying("real", name)
        )  # Renaming real pay would make it nominal.
    )
    if "stock_return" not in chosen:
        raise NoStock(
            f"{path} has no stock_return or stock_index. Add one, or give economy.columns.stock_return (or "
            f".stock_index, for levels) one of: {names}."
        )
    refuse(
        f"{path}: column {heading} may give {name}. To read it, set {setting(f'economy.columns.{name}', heading)}"
        f"{f', or .{INDEX_OF[name]} for levels' if name in INDEX_OF else ''}. To use the long-term value instead, set "
        f"economy.columns.{name}=null."
        for heading in headings
        if (name := series_in(heading) or "") in lacking
    )
    return chosen


def _choose_assets(
    path: str, found: list[Series], unread: list[str], named: dict[str, str], assets: Sequence[str]
) -> dict[str, Series]:
    """Choose the one source of each asset class that the file has. The economy refuses to lack one that is held."""
    mapped = _asset_fields(named, assets)
    chosen = {}
    for asset in assets:
        options = [series for series in found if series.asset == asset]
        options = [series for series in options if series.field] or options
        if asset in mapped and not options:
            names = listed([*(series.title for series in found), *unread])
            raise SettingsError(
                f"{path} has no series named {named[mapped[asset]]!r}. Give economy.columns.{mapped[asset]} one of: "
                f"{names}."
            )
        if options[1:]:
            raise SettingsError(
                f"{path} has {len(options)} series that could be the returns on {asset}: "
                f"{listed(series.title for series in options)}. Remove all but one, or choose as in "
                f"{setting('economy.columns', {f'{asset}_return': options[0].title})}."
            )
        if options:
            chosen[f"{asset}_return"] = options[0]
    return chosen


def _options(name: str, found: list[Series], meaning: Meaning) -> list[Series]:
    if stated := [series for series in found if INDICES.get(series.field, series.field) == name]:
        return stated
    free = [series for series in found if not series.field]
    worded = [series for series in free if series_in(series.title) == name]
    if name != "stock_return":
        return worded
    if not any(series_in(series.title) for series in found):  # Values that name no series are the stock's.
        return free
    # Of a nominal and a real column, or a simple and a log one, the keys say which is meant.
    words = {meaning.returns, "real" if meaning.real_returns else None} - {None, "simple"}
    return [
        each for each in worded if {"log", "cumulative", "real"} & set(QUALIFIERS.found_in(each.title)) == words
    ] or worded


def _interpreted(series: Series, name: str, meaning: Meaning, per_year: int) -> Series:
    """Settle whether a series holds levels or rates, and which form of rate.

    `economy.returns` gives the form of every asset's returns, and of any other series whose title has the same word.
    """
    series = dataclasses.replace(series, name=name)
    has_form = meaning.returns in RETURNS[1:] and (
        series.kind == "stock_return" or series.is_titled(meaning.returns or "")
    )
    form = meaning.returns if has_form and meaning.returns else "simple"
    series = dataclasses.replace(series, is_index=series.field == series.index_name, form=form)
    values = series.sample()
    if not np.isfinite(values).any():
        return series
    could_be_levels = series.index_name and form == "simple" and np.nanmin(values) > 0 and np.nanmedian(values) > 0.5
    if could_be_levels and not series.field:
        if QUALIFIERS.saying("level", *(apart_from(series.asset, text) for text in (series.title, series.spool.about))):
            return dataclasses.replace(series, is_index=True)
        if not (series.is_percent or series.saying("cumulative")):
            key = f"economy.columns.{series.index_name}"
            advice = (
                f"set {setting(key, series.title)}" if series.title else f"put {series.index_name} in a title over them"
            )
            raise SettingsError(
                f"{series.spool.place} does not say whether {series.title or 'the table'} holds levels or rates. If "
                f"they are levels from the start, {advice}. {series.units_advice}"
            )
    # Only the first steps of cumulative returns are the size of a rate.
    sizes = np.nan_to_num(abs(values[:, 1 : 3 if form == "cumulative" else None]))
    usual_fraction = _LARGEST_STEP if series.kind == "stock_return" else 0.1
    usual_fraction /= 1 if name == "real_yield" else per_year
    if series.is_percent and sizes.any() and 100 * sizes[sizes > 0].mean() < usual_fraction:
        raise SettingsError(
            f"{series.spool.place} says that {series.title or 'the table'} is in per cent, but its values are as "
            "small as fractions. Write them as fractions, such as 0.05 for 5%, and take the per cent out of its name "
            "and title."
        )
    return series


def _meaning_problems(parts: tuple[Series, ...], meaning: Meaning, *, is_stock_mapped: bool) -> Iterator[str]:
    """Yield a problem for each word that changes what the values mean and is not settled, with what settles it."""
    stock, *others = parts
    place = stock.spool.place
    log, cumulative = (None if meaning.returns == "simple" else stock.saying(word) for word in RETURNS[1:])
    if stock.is_index and meaning.returns == "log":
        yield f"economy.returns=log is for each step's returns, but {place} holds levels. Remove the key."
    elif stock.is_index and log:
        yield (
            f"{place} says {log!r}, and holds levels. If they are logarithms, replace each by its exponential. "
            "If they are not, set economy.returns=simple."
        )
    elif log and cumulative:
        yield f"{place} says that its returns are both log and cumulative, which no key describes. {_CONVERT}"
    elif not stock.is_index and meaning.returns is None and (log or cumulative):
        form = "log" if log else "cumulative"
        yield (
            f"{place} says {log or cumulative!r}, so its stock returns may be {form} returns. If they are, set "
            f"economy.returns={form}. If each is the simple return of one step, set economy.returns=simple."
        )
    is_nominal = {"nominal", "real"} & set(QUALIFIERS.found_in(stock.title)) == {"nominal"}
    if meaning.real_returns is None and not is_nominal and (text := stock.saying("real")):
        yield (
            f"{place} says {text!r}, so its stock returns may be after inflation. If they are, set "
            "economy.real_returns=true. If they are nominal, set economy.real_returns=false."
        )
    other = stock.saying("part of a return")
    if not other and series_in(stock.title) != "stock_return":
        named_otherwise = (
            text for text in (stock.title, *stock.spool.notes) if series_in(text) not in (None, "stock_return")
        )
        other = stock.saying("another asset") or next(named_otherwise, None)
    if other and not is_stock_mapped:
        key = "economy.columns.stock_index" if stock.is_index else "economy.columns.stock_return"
        yield (
            f"{place} says {other!r}, so it may not hold the stock's total return. Give a file that does. To use these "
            f"values as the stock's, set {setting(key, stock.title or other)}."
        )
    for part in others:
        if part.asset:
            yield from _form_problems(part, stock, meaning)
            continue
        words = ["log", *["cumulative"] * (not part.is_index), *["real"] * (part.name == "wage_growth")]
        for word in words:
            is_asked_already = word != "real" and meaning.returns is None and stock.saying(word)
            if word != part.form and not is_asked_already and QUALIFIERS.saying(word, part.title):
                yield f"{part.spool.place}: {part.title!r} gives {part.name}, but says that it is {word}. {_CONVERT}"


def _form_problems(part: Series, stock: Series, meaning: Meaning) -> Iterator[str]:
    """An asset class's returns are read as the stock's are, so the file must not say that the two differ."""
    keys = {"log": meaning.returns, "cumulative": meaning.returns, "real": meaning.real_returns}
    for word, key in keys.items():
        if part.is_index and word != "real" and not (word == "log" and part.is_titled(word)):
            continue
        is_applied = bool(key) if word == "real" else key == word and not part.is_index
        if is_applied:
            differs = not part.is_titled(word) and stock.is_titled(word)
            differs |= word == "real" and part.is_titled("nominal")
        else:  # If the stock has the word too, the user is asked about it once.
            differs = part.is_titled(word) and (part.is_index or not stock.saying(word))
        if differs:
            yield (
                f"{part.spool.place}: of {part.title!r} and the stock's returns, only one is said to be {word}. Give "
                "every asset's returns in the same form, and say so in each heading or in none."
            )


def _warn_of_choices(path: str, parts: tuple[Series, ...], meaning: Meaning, unread: list[str]) -> None:
    """Name each series that was known by its words alone, everything left out, and what the keys do not reach."""
    said = []
    if worded := [part for part in parts if part.title and not part.field]:
        readings = (
            f"{part.title} as {part.name}{' (from levels)' * part.is_index}{' (in per cent)' * part.is_percent}"
            for part in worded
        )
        said.append(f"reading {', '.join(readings)}. To choose otherwise, set economy.columns.")
    if any(unread):
        absent = ", ".join(name for name in _RANGES if name not in (part.name for part in parts))
        said.append(f"ignoring {listed(unread)}{f', and using long-term values for {absent}' if absent else ''}.")
    simple = [part.name for part in parts[1:] if part.name != "real_yield" and part.form == "simple"]
    if meaning.returns in RETURNS[1:] and simple:
        said.append(
            f"economy.returns={meaning.returns} is not applied to {' or '.join(simple)}. To apply it to a series other "
            f"than the stock, put the word {meaning.returns} in that series' heading."
        )
    if meaning.real_returns and any(part.name == "wage_growth" for part in parts):
        said.append("economy.real_returns is for assets' returns. Pay growth is read as nominal.")
    for words in said:
        warnings.warn(f"{path}: {words}", stacklevel=4)


# Where the steps start, and how long they are


def _align(parts: tuple[Series, ...], year_zero: str | None) -> None:
    """Settle which step is the start, and give every series the stock's scenarios in the stock's order.

    Where times are dates or are not given, the first is the start if it is the base of levels or has no returns.
    """
    spools = list(dict.fromkeys(part.spool for part in parts))
    lead = spools[0]

    def first_time(spool: Spool) -> tuple[str | None, int]:
        return spool.times.get(1), 0 if spool.has_times else spool.last_step

    starts = set()
    for part in parts:
        if part.spool.timeline.is_calendar or not part.spool.has_times:
            first = part.sample()[:, 1]
            is_zero = not first.any() and (len(first) > 1 or part.form == "cumulative")
            if part.is_index or (part.name == "stock_return" and (np.isnan(first).all() or is_zero)):
                starts.add(first_time(part.spool))
    stock = parts[0].sample()[:, 0]
    has_returns = not parts[0].is_index and np.isfinite(stock).all() and stock.any()
    # Scenarios that share their time 0 start from it. So does one alone, if it is laid out as we write them.
    is_start = has_returns and np.ptp(stock) == 0 and (len(stock) > 1 or parts[0].title == "stock_return")
    if has_returns and not is_start and year_zero is None:
        raise SettingsError(
            f"{lead.place} has stock returns at time 0. If they are the first step's, number the times from 1, or set "
            "economy.year_zero=first_step. If they came before the run, remove them, or set economy.year_zero=start."
        )
    if year_zero == "first_step" and not has_returns:
        raise SettingsError(f"economy.year_zero=first_step, but {lead.place} has no returns at time 0. Remove the key.")
    for spool in spools:
        if first_time(spool) in starts:
            spool.renumber(-1)
        elif year_zero == "first_step" and 0 in spool.times:
            spool.renumber(1)
    for spool in spools[1:]:
        spans = {(each.last_step, each.timeline.is_calendar and each.times.get(1)) for each in (lead, spool)}
        if set(spool.scenarios) != set(lead.scenarios) or len(spans) > 1:
            sizes = [
                f"{each.names[0]} has {len(each.scenarios):,} to {each.time(each.last_step)}" for each in (lead, spool)
            ]
            raise SettingsError(
                f"{spool.place}: the series differ in their scenarios or times ({', and '.join(sizes)}). "
                "Give every series the same ones."
            )
        places = {label: at for at, label in enumerate(spool.scenarios)}
        spool.records = spool.records[[places[label] for label in lead.scenarios]]
        spool.scenarios = lead.scenarios


def _bad_value(series: Series) -> str | None:
    """Describe the first of a series' values that is missing or out of range."""
    spool = series.spool
    first = int(not series.is_index)
    if (missing := spool.records[:, first:] < 0).any():
        scenario, step = np.unravel_index(missing.argmax(), missing.shape)
        others = f", and {missing.sum() - 1:,} others are missing" if missing.sum() > 1 else ""
        return (
            f"{spool.place} has no {'value' if spool.is_wide else 'row'} for scenario {spool.scenarios[scenario]}, "
            f"{spool.time(int(step) + first)}{others}. Give every scenario each step from {spool.time(first)}"
            f"{', the base of its index levels,' if series.is_index else ''} to {spool.time(spool.last_step)}."
        )

    def described(is_bad: Bool[np.ndarray, "_ _"], values: np.ndarray, rows: np.ndarray, first: int, rule: str) -> str:
        scenario, step = np.unravel_index(is_bad.argmax(), is_bad.shape)
        value = values[scenario, step]
        where = spool.time(int(step) + first) if spool.is_wide else f"column {series.title}"
        problem = "the value is missing. Fill it in." if np.isnan(value) else f"{value:g} {rule}"
        return f"{spool.place}, row {int(rows[scenario, step + first])}, {where}: {problem}"

    low, high = _RANGES[series.kind]
    for records in np.array_split(spool.records, min(len(missing), missing.size // _CHECKED_AT_ONCE + 1)):
        stored = spool.stored(records)
        levels, rows = stored[..., series.column], stored[..., -1]
        if series.is_index and not (levels > 0).all():
            return described(~(levels > 0), levels, rows, 0, "is not a positive index level. Correct it.")
        values = series.by_step(stored)
        if series.form == "cumulative" and not series.is_index and (mean := values[:, 0].mean()) > _LARGEST_STEP:
            return (
                f"{spool.place}: the first cumulative returns average {mean:.0%}, so they look like levels or "
                f"percentages. {series.units_advice}"
            )
        if (is_bad := ~((values > low) & (values <= high))).any():
            return described(
                is_bad, values, rows, 1, f"gives a {series.name} outside {low:g} to {high:g}. {series.units_advice}"
            )
    return None


def _apparent_pace(returns: Float[np.ndarray, "scenarios steps"]) -> int:
    """Return the steps in a year that stock returns look like. A year's have a spread near 0.15 and a mean near 0.07.

    This only ever stops a run or warns. It never sets the length of a step.
    """
    mean, spread, steps = returns.mean(), returns.std(), returns.shape[1]
    is_longer_than_any_run = steps > 420
    if mean > 0.03 or not (is_longer_than_any_run or (steps >= 12 and returns.size >= 48 and 0.005 < spread < 0.11)):
        return 1
    return 12 if steps > 600 or (mean < 0.012 if is_longer_than_any_run else spread < 0.06) else 4


def _check_pace(path: str, parts: tuple[Series, ...], per_year: int) -> None:
    """Check `economy.steps_per_year` against the file's times and words, and against returns that no economy has."""
    stock = parts[0]
    spool = stock.spool
    shown, steps = spool.timeline.per_year, spool.last_step
    returns = stock.by_step(spool.stored(spool.records[:2048]))
    for part in (part for part in parts if part.kind == "stock_return"):
        if (mean := part.by_step(part.spool.stored(part.spool.records[:2048])).mean()) > _LARGEST_STEP:
            raise SettingsError(
                f"{path}: {part.asset or 'stock'} returns average {mean:.2f}, or {mean:.0%} a step. {part.units_advice}"
            )
    mean = returns.mean()
    apparent = _apparent_pace(returns)
    said = {count: text for count in (1, 4, 12) if (text := stock.saying(PACES[count]))}
    # A column that is merely headed "year" may count months all the same.
    is_open = shown is None or (shown == 1 and not spool.timeline.is_calendar)
    if shown not in (None, per_year) and not (is_open and (apparent > 1 or per_year in said)):
        raise SettingsError(f"{path} has {PACES[shown or 1]} steps. Set economy.steps_per_year={shown}.")
    # Levels have no rate to annualise.
    if said and per_year not in said and shown in (None, per_year) and not (max(said) == 1 and stock.is_index):
        key = f"If its steps are {PACES[max(said)]}, set economy.steps_per_year={max(said)}. " if is_open else ""
        raise SettingsError(
            f"{spool.place} says {said[max(said)]!r}, but its steps are being read as {PACES[per_year]}. {key}If each "
            "value is the return over its own step, take that word out. Otherwise convert the values to such returns."
        )
    if is_open and apparent not in (1, per_year) and per_year != 2:
        doubt = (
            f"{path}: its {steps} steps look {PACES[apparent]}, as stock returns average {mean:.2%} a step with a "
            f"spread of {returns.std():.1%}. Set economy.steps_per_year={apparent} (12 is for months, 4 for quarters)."
        )
        if shown is None and per_year == 1:
            down = "head their column year" if spool.has_times else "add a first column of years, headed year"
            raise SettingsError(
                f"{doubt} If they are years, "
                f"{down if spool.runs_down else 'head the columns Year 1, Year 2 and so on'}."
            )
        warnings.warn(f"{doubt} They are read as {PACES[per_year]}.", stacklevel=4)
    if steps < per_year:
        raise SettingsError(f"{path} has only {steps} steps, less than a year. Check economy.steps_per_year.")
    if spare := steps % per_year:
        warnings.warn(
            f"{path}: the last {spare} of its {steps} steps make no whole year, and are left out.", stacklevel=4
        )
    for part in parts if per_year > 1 else ():
        mean = part.by_year(part.spool.stored(part.spool.records[:2048, : steps - spare + 1]), per_year).mean()
        if mean > (usual := _HIGHEST_MEAN.get(part.kind, np.inf)):
            doubt = (
                f"{path}: with economy.steps_per_year={per_year}, {part.name} averages {mean:.0%} a year. "
                "Check that key, and give each step's own growth rather than a yearly rate."
            )
            if mean > 3 * usual:
                raise SettingsError(doubt)
            warnings.warn(doubt, stacklevel=4)
