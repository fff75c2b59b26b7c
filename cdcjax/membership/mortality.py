"""How a life table is adjusted for the valuation, and for the deaths that really happen."""

import dataclasses
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from cdcjax.errors import SettingsError
from cdcjax.membership.life_table import LIMITING_AGE, LifeTable, TablesBySex, life_table
from cdcjax.parameters import array, field_problems, flag, number, optional, rate, section, setting

_HIGHEST_ADJUSTED_RATE = 0.999
_HIGHEST_MULTIPLE = 100
_USUAL_TABLES = {"male": "S1PMA", "female": "S1PFA"}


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
    """The table's year, or a year in its period."""
    kind: Any = setting(None, allows="`q`, `m`, `l`, `p`")
    """What the values are: chances of death, central death rates, survivors or chances of survival."""
    where: Any = setting(None, label="Rows of the life table kept", allows="A map", null="All")
    """Keeps the rows with these values, as in `{smoker_status: N}`."""
    columns: Any = setting(None, allows="A map")
    """The file's headings for `age`, `year` or `sex`, as in `{age: age_group}`."""


@section("mortality")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Mortality:
    """A life table, with the adjustments that give the valuation's death rates and those that really happen.

    If q is the table's chance of dying within a year, then in year t the valuation uses

        q × scale × (1 - improvement)^(t + elapsed_years).

    Real deaths follow `realised_scale` and `realised_improvement` instead, where those are given. With a `risk` over
    zero, death rates also move at random from year to year, for all members together. `table` is a name or number in
    `pymort`, or the result of `read_life_table`. With none, women have S1PFA and everyone else has the paper's S1PMA.
    The fund's own table may also be a file's path, as text. If that file has both sexes, it serves each.

    >>> lighter = Mortality(table="S1PMA", scale=0.9)
    >>> round(float(lighter.death_rates(np.array(65), 0) / Mortality().death_rates(np.array(65), 0)), 6)
    0.9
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
    """A factor on the table's death rates."""
    improvement: float = setting(0.0, rate(-0.02, 0.05), "Fall in death rates, a year")
    """The share by which death rates fall each year."""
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
    """The factor for the deaths that really happen. Null is the one that valuations use."""
    realised_improvement: float | None = setting(
        None, rate(-0.02, 0.05, optional=True), "Actual fall in death rates, a year", null="As valued"
    )
    """The yearly fall for the deaths that really happen. Null is the one that valuations use."""
    risk: float = setting(0.0, number(0, 5), "Uncertainty in future death rates", unit="longevity")
    """A multiple of the standard deviations of [systematic longevity](longevity.md#systematic-longevity). 1 is the
    fit."""
    risk_variances: tuple[float, float] = setting(
        (7.58376e-4, 1.46112e-6),
        array((2,), number(0, 0.01)),
        "Variances of the yearly shocks to death rates",
        source="England and Wales",
    )
    """The variances of the yearly steps of systematic longevity's two factors."""
    risk_covariance: float = setting(
        2.00849e-5, number(-0.01, 0.01), "Covariance of the yearly shocks to death rates", source="England and Wales"
    )
    """The covariance of those two steps."""
    current_year: int | None = dataclasses.field(default=None, repr=False)
    """The calendar year of year 0, which `Members` takes from its file's date."""

    def for_sex(self, sex: str | None) -> "Mortality":
        """These settings on the table for a sex. If they name one table, or are unisex, they stay as they are."""
        if sex is None or self.unisex:
            return self
        if isinstance(self.table, TablesBySex):
            return dataclasses.replace(self, table=getattr(self.table, sex))
        return dataclasses.replace(self, table=_USUAL_TABLES[sex]) if self.table is None else self

    @property
    def years_improved(self) -> float:
        """The years from the table's date to year 0. They are negative for a table of a later year."""
        if self.elapsed_years is not None:
            return self.elapsed_years
        table = self.table.male if isinstance(self.table, TablesBySex) else self.table
        base_year = self.base_year or life_table(table).year
        return 0 if base_year is None or self.current_year is None else self.current_year - base_year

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
        return bool(self.improvement or self.realised_improvement)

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
        except SettingsError as error:
            return found + [problem.replace(" mortality.sex", f" {prefix}sex") for problem in error.problems]
        is_undated = self.elapsed_years is None and self.base_year is None and table.year is None
        # A user's own table with no date is today's, but every table in pymort is an old one.
        if not found and self.improves and self.current_year and is_undated and not isinstance(self.table, LifeTable):
            found.append(
                f"Mortality improves from the year that table {table.name} describes to {self.current_year}, but that "
                f"year is not known. Give it as {prefix}base_year, or set {prefix}elapsed_years=0 if it is today's."
            )
        return found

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
        pace = self.realised_improvement if realised and self.realised_improvement is not None else self.improvement
        improved = (1 - pace) ** (np.maximum(years, 0) + self.years_improved)
        return _multiplied(life_table(self.table).death_rates(ages), scale * improved)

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
