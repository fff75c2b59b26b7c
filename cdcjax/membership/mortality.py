"""How a life table is adjusted for the valuation, and for the deaths that really happen."""

import dataclasses
import re
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from cdcjax.errors import SettingsError
from cdcjax.membership.improvement import Improvement, ScaleFile, improvement_problems, reduction, scales_in
from cdcjax.membership.life_table import LIMITING_AGE, LifeTable, Rates, TablesBySex, life_table
from cdcjax.parameters import (
    Explained,
    array,
    choice,
    field_problems,
    flag,
    number,
    optional,
    optional_text,
    rate,
    section,
    setting,
)

_HIGHEST_ADJUSTED_RATE = 0.999
_HIGHEST_MULTIPLE = 100
_USUAL_TABLES = {"male": "S1PMA", "female": "S1PFA"}
_SCALES = "-0.02 to 0.05, or by age, or a file, or a number in `pymort`"


@section("mortality")
@dataclasses.dataclass(frozen=True, kw_only=True)
class TableFileKeys:
    """The command's keys for choosing a table within a file. In Python they are the arguments of `read_life_table`."""

    column: Any = setting(None, allows="Text")
    """The heading of the table's column, or enough of its words."""
    sheet: Any = setting(None, allows="Text")
    """The sheet of a workbook, by name."""
    sex: Any = setting(None, allows="`male`, `female`")
    """The sex, as named in a column, heading, sheet name or title."""
    year: Any = setting(None, allows="A year")
    """The table's year, or a year in its period. For a projected table it is year 0, and null is that of
    `members.date`."""
    kind: Any = setting(None, allows="`q`, `m`, `l`, `p`")
    """What the values are: chances of death, central death rates, survivors or chances of survival."""
    where: Any = setting(None, label="Rows of the life table kept", allows="A map", null="All")
    """Keeps the rows with these values, as in `{smoker_status: N}`."""
    columns: Any = setting(None, allows="A map")
    """The file's headings for `age`, `year` or `sex`, as in `{age: age_group}`."""


@section("mortality")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Mortality(Explained):
    """A life table, with the adjustments that give the valuation's death rates and those that really happen.

    If q(x) is the table's chance of dying within a year at age x, then in calendar year Y the valuation uses

        q(x) × scale × Π (1 - improvement(x, y)), over the years y from base_year + 1 to Y.

    Year 0 is `elapsed_years` after the base year. A `projected` table has its own q(x, Y), and `year` is its year 0.

    Real deaths follow `realised_scale` and `realised_improvement` instead, where those are given. With a `risk` over
    zero, death rates also move at random from year to year, for all members together. `table` is a name or number in
    `pymort`, or the result of `read_life_table`. With none, women have S1PFA and everyone else has the paper's S1PMA.
    A table or a scale of improvement may also be a file's path, which a run reads. A file with both sexes serves each.

    >>> import cdcjax
    >>> import numpy as np
    >>> lighter = cdcjax.Mortality(table="S1PMA", scale=0.9)
    >>> round(float(lighter.death_rates(np.array(65), 0) / cdcjax.Mortality().death_rates(np.array(65), 0)), 6)
    0.9
    >>> round(cdcjax.Mortality(improvement={65: 0.015, 110: 0}).life_expectancy(65, year=20), 1)
    20.6
    """

    table: str | int | LifeTable | TablesBySex | None = setting(
        None,
        label="Life table",
        unit="file",
        allows="A name, number or file",
        null="S1PMA for men and S1PFA for women",
        source="3.1",
        main=True,
    )
    """A table in `pymort`, by its name or number, or [your own](inputs.md#life-tables). Null is S1PFA for women, and
    S1PMA for everyone else."""
    unisex: bool | None = setting(None, optional(flag), "Life tables are not chosen by sex")
    """Whether to use this table for women, men and their partners alike, even if it is for one sex."""
    scale: float = setting(1.0, rate(0.1, 5), "Death rates, as a share of the table's")
    """A factor on the table's death rates, so 0.9 is 90% of the table."""
    projected: bool = setting(False, flag, "Each cohort follows its diagonal of a projected table")
    """Whether the table's file has [death rates by age and calendar year](../guides/members.md#projected-tables), along
    which each cohort moves."""
    improvement: Improvement = setting(
        0.0, improvement_problems, "Fall in death rates, a year", unit="improvement", allows=_SCALES
    )
    """The share by which death rates fall each year: one rate, rates by age, or [a
    scale](../guides/members.md#improvement)."""
    improvement_sheet: str | int | None = setting(None, optional_text, "Sheet of the scale of improvement", static=True)
    """The sheet to read, if a workbook has several scales."""
    improvement_sex: str | None = setting(
        None, optional(choice("male", "female")), "Scale of improvement is that for", unit="option"
    )
    """Which scale to take from a file with both sexes. Null is the members' own sex, or else their life table's."""
    base_year: float | None = setting(
        None, number(1800, 2200, optional=True), "Year that the life table describes", unit="identifier"
    )
    """The calendar year that the table describes. Null is the year that its file states, or 2003 for the S1 tables."""
    elapsed_years: float | None = setting(
        None,
        number(-400, 400, optional=True),
        "Years since the life table's date",
        unit="years",
        null="From the table's year to the membership's date",
    )
    """The years of improvement from the table's date to year 0. Null counts them from `base_year` to the year of
    `members.date`, and is 0 if either is unknown."""
    realised_scale: float | None = setting(
        None, rate(0.1, 5, optional=True), "Actual death rates, as a share of the table's", null="As valued"
    )
    """A different `scale` for the deaths that really happen, while valuations keep their own. Null is the same as
    theirs."""
    realised_improvement: Improvement | None = setting(
        None,
        optional(improvement_problems),
        "Actual fall in death rates, a year",
        unit="improvement",
        allows=_SCALES,
        null="As valued",
    )
    """A different `improvement` for the deaths that really happen, while valuations keep their own. Null is the same as
    theirs."""
    risk: float = setting(0.0, number(0, 5), "Uncertainty in future death rates", unit="longevity")
    """How uncertain future death rates are, for all members together. 0 is no [such
    risk](../guides/longevity.md#systematic-longevity), 1 is as fitted to England and Wales, and 2 doubles the standard
    deviations."""
    risk_variances: tuple[float, float] = setting(
        (7.58376e-4, 1.46112e-6),
        array((2,), number(0, 0.01)),
        "Variances of the yearly shocks to death rates",
        source="England and Wales",
    )
    """The variances of the yearly shocks to the level of death rates, and to their slope with age."""
    risk_covariance: float = setting(
        2.00849e-5, number(-0.01, 0.01), "Covariance of the yearly shocks to death rates", source="England and Wales"
    )
    """The covariance of the yearly shocks to the level of death rates and to their slope with age."""
    year: int | str | None = dataclasses.field(default=None, repr=False)
    """In Python, the year for which a run reads the table's file, as with the command's `mortality.year`."""
    current_year: int | None = dataclasses.field(default=None, repr=False)
    """You do not set this. It is the calendar year of year 0, which `Members` takes from its file's date."""

    def for_sex(self, sex: str | None) -> "Mortality":
        """These settings on the table and the scale for a sex, where they leave a choice and are not unisex."""
        if sex is None or self.unisex:
            return self
        table = getattr(self.table, sex) if isinstance(self.table, TablesBySex) else self.table
        chosen = self.improvement_sex or (sex if any(len(file.scales) > 1 for file in self.scale_files) else None)
        return dataclasses.replace(self, table=_USUAL_TABLES[sex] if table is None else table, improvement_sex=chosen)

    @property
    def scale_files(self) -> list[ScaleFile]:
        return [given for given in (self.improvement, self.realised_improvement) if isinstance(given, ScaleFile)]

    def scale_of(self, improvement: Improvement) -> Rates:
        """The rates by age and year that `improvement` or `realised_improvement` gives these lives."""
        scales = scales_in(improvement)
        sex = self.improvement_sex or (life_table(self.table).sex if len(scales) > 1 else None)
        if len(scales) > 1 and sex is None:
            raise SettingsError(
                f"{improvement} holds a scale for each sex, and neither these members nor their life table are of one "
                "sex. Choose with mortality.improvement_sex (one of: male; female)."
            )
        return next((scale for scale in scales if scale.sex == sex), scales[0])

    @property
    def _table(self) -> LifeTable:
        """The life table, or the first of a file's two, which have the same dates."""
        return life_table(self.table.male if isinstance(self.table, TablesBySex) else self.table)

    @property
    def _has_chosen_start(self) -> bool:
        return self.projected and "year" in dict(self._table.source)

    @property
    def _table_year(self) -> float | None:
        """The calendar year from which `years_improved` are counted, if it is known."""
        if self._has_chosen_start:
            return self._table.year
        return self.base_year or (self.current_year if self.projected else self._table.year)

    @property
    def is_dated(self) -> bool:
        """Whether anything says how long after the table's year the run starts."""
        return self.elapsed_years is not None or self.current_year is not None

    @property
    def years_improved(self) -> float:
        """The years from the table's date to year 0. They are negative for a table of a later year."""
        if self.elapsed_years is not None:
            return self.elapsed_years
        if self._has_chosen_start or self._table_year is None or self.current_year is None:
            return 0
        return self.current_year - self._table_year

    @property
    def calendar_year(self) -> float | None:
        """The calendar year whose death rates year 0 has, if it is known."""
        if self.current_year is not None and not self.projected:
            return self.current_year
        return None if self._table_year is None else self._table_year + self.years_improved

    def later(self, years: int) -> "Mortality":
        """The same basis for a run that starts this many years later, with or without the date of its members."""
        given = (each for each in (self.improvement, self.realised_improvement) if each)
        needs_year = self.projected or any(scale.varies_by_year for each in given for scale in scales_in(each))
        base_year = self.base_year
        if needs_year and self.calendar_year is not None and not self._has_chosen_start:
            base_year = self.calendar_year - self.years_improved
        return dataclasses.replace(self, base_year=base_year, elapsed_years=self.years_improved + years)

    @property
    def description(self) -> str:
        """The valuation's basis, in a line of text."""
        words = f"{100 * self.scale:.4g}% of " * (self.scale != 1) + life_table(self.table).name
        if self.projected:
            return f"{words}, with each cohort on its diagonal from {self.calendar_year:g}"
        if not self.improvement:
            return f"{words}, with no improvement"
        if self.calendar_year is not None and (self.is_dated or self.scale_of(self.improvement).varies_by_year):
            start = f"{self.calendar_year - self.years_improved:g}"
        else:
            start = f"{self.years_improved:g} years before year 0" if self.years_improved else "year 0"
        return f"{words}, improving from {start} by {self.scale_of(self.improvement).name}"

    def risk_loadings(self) -> Float[np.ndarray, "2 2"]:
        """The matrix L that turns two independent standard normal shocks into a year's steps of the two factors.

        It is `risk` times the Cholesky factor of their covariance, written out because a variance may be zero.
        """
        first, second = np.maximum(self.risk_variances, 0)
        shared = self.risk_covariance / np.sqrt(first) if first else 0.0
        return self.risk * np.array([[np.sqrt(first), 0], [shared, np.sqrt(max(second - shared**2, 0))]])

    @property
    def improves(self) -> bool:
        """Whether death rates change from year to year, as valued or as realised."""
        return self.is_by_cohort or bool(self.realised_improvement)

    @property
    def is_by_cohort(self) -> bool:
        """Whether the valuation's death rates change from year to year, so that each cohort has a table of its own."""
        return self.projected or bool(self.improvement)

    @property
    def surprises(self) -> bool:
        """Whether real deaths follow other rates than the valuation's."""
        return self.realised_scale is not None or self.realised_improvement is not None

    def problems(self, prefix: str) -> list[str]:
        """Everything that is wrong with these settings, whose keys start with `prefix`."""
        found = field_problems(self, prefix)
        if not found and self.risk and self.risk_covariance**2 > np.prod(self.risk_variances) * (1 + 1e-9):
            found.append(
                f"{prefix}risk_covariance={self.risk_covariance:g} implies a correlation over 1. Give at most "
                f"{np.sqrt(np.prod(self.risk_variances)):.3g} in size, or raise {prefix}risk_variances."
            )
        if isinstance(self.table, bool) or not isinstance(self.table, str | Integral | LifeTable | TablesBySex | None):
            return [
                *found,
                f"{prefix}table={self.table!r} does not name a life table. Give a name such as S1PMA, or a number "
                "such as 2386.",
            ]
        try:
            table = life_table(self.table)
            check = self._projection_problems if self.projected else self._improvement_problems
            return found or list(check(table, prefix))
        except SettingsError as error:
            return found + [
                re.sub(r"\bmortality\.(?=sex|improvement)", lambda _: prefix, each) for each in error.problems
            ]

    def _improvement_problems(self, table: LifeTable, prefix: str) -> Iterator[str]:
        """Improvement must know the year from which it runs and, if it varies by year, which is year 0."""
        scales = [self.scale_of(given) for given in (self.improvement, self.realised_improvement) if given]
        dated = [scale.name for scale in scales if scale.varies_by_year]
        is_from_file = isinstance(self.table, LifeTable)
        is_undated = self._table_year is None and (self.elapsed_years is None or self.current_year is None)
        # A user's own table with no date is today's, but every table in pymort is an old one.
        is_old = self.improves and self.current_year and not is_from_file
        if self.year is not None:
            yield f"{prefix}year is about a file. Give one as {prefix}table, or drop it."
        elif is_undated and (dated or is_old):
            instead = f", or set {prefix}elapsed_years=0 if it is today's" * bool(self.current_year)
            yield (
                f"Mortality improves from the year that table {table.name} describes to {self.current_year or 'year 0'}"
                f", but that year is not known. Give it as {prefix}base_year{instead}."
            )
        elif dated and not self.is_dated and self.base_year is None and not is_from_file:
            yield (
                f"The scale in use, {dated[0]}, goes by calendar year, and nothing says which is year 0. Give "
                f"members.date with a membership file, or the years from {self._table_year:g} to year 0 as "
                f"{prefix}elapsed_years."
            )

    def _projection_problems(self, table: LifeTable, prefix: str) -> Iterator[str]:
        """A projected table has its own improvement, and must include year 0."""
        if table.projection is None:
            yield (
                f"{prefix}projected=true needs a file of death rates by age and calendar year, and {table.name} is not "
                f"one. Give one as {prefix}table, or set {prefix}projected=false."
            )
            return
        self.scale_of(self.realised_improvement or 0)
        first, last = table.projection.first_year, table.projection.last_year
        if self.improvement:
            yield f"Table {table.name} is projected, so {prefix}improvement would count twice. Set it to 0."
        if self.base_year not in (None, self._table_year):
            yield f"A projected table starts from {prefix}year, so {prefix}base_year has no part. Set it to null."
        if self.calendar_year is None:
            yield f"Table {table.name} is projected, and nothing says which year is year 0. Give it as {prefix}year."
        elif not first <= self.calendar_year:
            yield f"Year 0 is {self.calendar_year:g}, before table {table.name}. Set {prefix}year to {first} to {last}."

    def cautions(self, sex: str | None) -> Iterator[str]:
        """What is valid for people of this sex, but may not be what the user expects."""
        table = life_table(self.table)
        scale = self.scale_of(self.improvement)
        if table.later_year and not self.projected:
            yield (
                f"The file of table {table.name} has later years, to {table.later_year}, which go unused. For each "
                "cohort to follow its diagonal through them, set mortality.projected=true."
            )
        if self.projected and self.current_year not in (None, self.calendar_year):
            yield (
                f"Year 0 has the death rates of {self.calendar_year:g}, but members.date is in {self.current_year}. "
                "To start from that year's, leave mortality.year and mortality.elapsed_years null."
            )
        if scale.varies_by_year and not self.is_dated:
            yield (
                f"With no members.date, year 0 is taken to be the life table's own year, {self.calendar_year:g}. If it "
                "is later, give the years between as mortality.elapsed_years."
            )
        if sex and scale.sex not in (None, sex) and not (self.unisex or self.improvement_sex):
            yield (
                f"The scale in use, {scale.name}, is for {scale.sex}s, and {sex}s follow it too. Give each type "
                f"its own mortality.improvement, or confirm this one with mortality.improvement_sex={scale.sex}."
            )

    def age_problems(self, first_death: int, retirement_age: int) -> list[str]:
        """Why a valid table does not suit members who can die from the age `first_death`, and retire at this age."""
        table = life_table(self.table)
        if table.first_age > first_death:
            fix = "retirement age" if first_death == retirement_age else "set members.early_deaths=false"
            return [
                f"Mortality table {table.name} starts at age {table.first_age}, after deaths start at {first_death}. "
                f"Choose another table or {fix}."
            ]
        if self.last_age(first_death) <= retirement_age:
            return [
                f"Mortality table {table.name} leaves nobody alive a year after retirement at {retirement_age}. "
                "Choose another table or retirement age."
            ]
        return []

    def last_age(self, youngest: int) -> int:
        """The first age, from `youngest` on, at which death within the year is certain."""
        ages = np.arange(youngest, LIMITING_AGE)
        return int(ages[np.argmax(life_table(self.table).death_rates(ages) == 1)])

    def death_rates(
        self, ages: Int[np.ndarray, "*shape"], years: Int[np.ndarray, "*shape"] | int, *, realised: bool = False
    ) -> Float[np.ndarray, "*shape"]:
        """The chance q of dying within a year, at these ages in these years: as valued, or else as `realised`.

        Years before year 0 have that year's rates.
        """
        scale = self.realised_scale if realised and self.realised_scale is not None else self.scale
        has_own_pace = realised and self.realised_improvement is not None
        table = life_table(self.table)
        rates = table.death_rates(ages)
        opening = self.calendar_year or 0  # Only a scale that is the same in every year can do without it.
        base_year, calendar = opening - self.years_improved, opening + np.maximum(years, 0)
        if self.projected and table.projection:
            projected = table.projection.at(ages, base_year if has_own_pace else calendar)
            rates = np.where(rates == 1, 1, np.minimum(projected, np.maximum(rates, _HIGHEST_ADJUSTED_RATE)))
        pace = self.scale_of((self.realised_improvement if has_own_pace else self.improvement) or 0)
        return _multiplied(rates, scale * reduction(pace, ages, base_year, calendar))

    def life_expectancy(self, age: int, year: int = 0) -> float:
        """The further years of life that the valuation expects of someone who reaches this age in this year.

        It follows the cohort's own death rates in each later year, and deaths fall in the middle of a year.
        """
        ages = np.arange(age, LIMITING_AGE)
        return float(np.cumprod(1 - self.death_rates(ages, year + ages - age)).sum() + 0.5)

    def survival(
        self, ages: np.ndarray, first_death: int, years: np.ndarray | int, *, realised: bool = False
    ) -> Float[np.ndarray, "*years ages"]:
        """The chance p = 1 - q of living through each age, for people who cannot die before the age `first_death`."""
        return np.where(ages >= first_death, 1 - self.death_rates(ages, years, realised=realised), 1)

    def outliving(self, years: float, age: int) -> "Mortality":
        """A copy whose `scale` makes life expectancy at this age in year 0 longer by `years`, or as near as can be.

        The expectancy is the curtate one: the sum over k ≥ 1 of the chance of living for k more years.
        """
        from scipy.optimize import brentq

        ages = np.arange(age, LIMITING_AGE)
        rates = self.death_rates(ages, ages - age)

        def expectancy(multiple: float) -> float:
            return np.cumprod(1 - _multiplied(rates, multiple)).sum()

        wanted = np.clip(expectancy(1) + years, expectancy(_HIGHEST_MULTIPLE), expectancy(0))
        multiple = brentq(lambda multiple: expectancy(multiple) - wanted, 0, _HIGHEST_MULTIPLE, xtol=1e-14)
        return dataclasses.replace(self, scale=self.scale * multiple)


def _multiplied(rates: np.ndarray, multiple: Any) -> np.ndarray:
    """Death rates times a multiple. A rate of 1 stays 1 and no other reaches it, so the last age never moves."""
    return np.where(rates == 1, 1, np.minimum(rates * multiple, np.maximum(rates, _HIGHEST_ADJUSTED_RATE)))


def as_mortality(given: Any) -> Mortality:
    """A `Mortality` as it is, or a bare life table as a `Mortality` with no adjustments."""
    return given if isinstance(given, Mortality) else Mortality(table=given)
