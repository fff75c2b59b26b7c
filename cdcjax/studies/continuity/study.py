"""The courses that a continuity strategy must weigh, side by side on the same scenarios.

| Course | Is the scheme with |
| --- | --- |
| `open` | Its settings as given |
| `closed` | `members.closure_year=0` |
| `employer_leaves` | `leaves: 0` for one employer, while the others keep the entrants that they had |
| `wound_up` | Today's valuation of the assets less the wind-up cost, after which each member's share buys an annuity |

The first three differ only in their members. Their arrays are given the open scheme's shapes, so one program runs all.
"""

import dataclasses
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax.analysis import needs, unused
from cdcjax.analysis.position import Changes, Position, opening, position
from cdcjax.analysis.rows import Rows, rows_of
from cdcjax.analysis.setup import Setup, as_floats, build, scenario_count
from cdcjax.analysis.study import Study, check_file_start
from cdcjax.analysis.summary import rounding, stack
from cdcjax.economies.base import Economy
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model, evaluate, simulate
from cdcjax.engine.statistics import DECILES, Deciles, Mean
from cdcjax.errors import SettingsError, reworded, suggestion
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.membership.groups import classes_of
from cdcjax.membership.members import Members
from cdcjax.membership.population import Population
from cdcjax.membership.records import STATUSES
from cdcjax.parameters import optional_text, rate, setting, whole
from cdcjax.reporting.formats import pounds
from cdcjax.schemes import DCAnnuity
from cdcjax.schemes.costs import costs_of
from cdcjax.studies.continuity import accounts

COURSES = ("open", "closed", "employer_leaves", "wound_up")
HORIZONS = (3, 5, 10)
_LAST_YEAR = 100
_BANDS = {"Under 35": 0, "35 to 44": 35, "45 to 54": 45, "55 to 64": 55, "65 to 74": 65, "75 and over": 75}
"""Today's ages, with the youngest of each."""
_LOW, _MIDDLE, _HIGH = 0, len(DECILES) // 2, -1

Weights = Float[np.ndarray, "bands years"]


@dataclasses.dataclass(frozen=True)
class _Course(Setup):
    """A setup whose fund has other members or other assets. Its scenarios are still those of the open scheme."""

    arrays: Population

    @property
    def population(self) -> Population:
        return self.arrays


@dataclasses.dataclass(frozen=True, kw_only=True)
class Continuity(Study):
    """What members would get if the scheme stayed open, closed, lost an employer or wound up."""

    employer: str | None = setting(None, optional_text, "Employer that leaves", null="The largest")
    """The employer that [leaves today](../guides/continuity.md). Null is the one that pays the most in
    contributions."""
    years: int = setting(25, whole(1, _LAST_YEAR), "Years covered", unit="years")
    """How many years ahead the charges, the costs and the pensions are followed."""
    annuity_charge: float = setting(
        DCAnnuity().annuity_charge, rate(0, 0.9), "Annuity's price over a fair one", source="5.3", main=True
    )
    """How much more than its fair price an annuity costs after a wind-up, as a share of that price."""

    name = "continuity"
    needs = (needs.SHARED_FUND, needs.MEMBERS_ONLY, needs.BALANCED)
    uses = (unused.COSTS,)
    unused = (unused.GENERATION, unused.PATHS, unused.VIABILITY_TERMS)

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup) or self._employer_problems(setup.members):
            return found
        members = setup.members
        salaries = [*(kind.salary for kind in members.kinds().values()), *members.roster.column("salary", 0)]
        if setup.scheme.costs and members.start is None and not any(salaries):
            found.append(
                "scheme.costs are in pounds, and this fund has no pay in pounds to set beside them. Give a membership "
                "file as members.path, or for a new scheme give members.salary and members.entrants."
            )
        if members.assets is None and np.any(getattr(setup.scheme, "planned_cuts", None)):
            found.append("Whether scheme.planned_cuts are still needed depends on the assets. Give members.assets.")
        return found

    def _employer_problems(self, members: Members) -> list[str]:
        roster = members.roster
        if self.employer is None:
            return []
        key = f"study.employer={self.employer!r}"
        if members.employers is None:
            return [f"{key} names an employer, and the scheme lists none. Give members.employers, or leave it null."]
        if (place := roster.place_of(self.employer)) is None:
            return [f"{key} is not in members.employers. {suggestion(str(self.employer), roster.labels[:50])}"]
        return [] if roster.contributing(1)[0, place] else [f"{key} does not contribute today. Name one that does."]

    def compute(self, setup: Setup) -> xr.Dataset:
        exact = setup.having(precision="float64")
        model = build(exact)
        check_file_start(setup.economy)
        rows, file = rows_of(setup.members, model.contract.population)
        has_pensions = bool(np.any(rows.lives * rows.pension))
        assets: Any = None
        if has_pensions:  # Where none were given, every course has those that pay for the open scheme's target.
            assets = setup.members.assets or float(opening(model.contract, model.economy, Changes()).assets)
        cost = costs_of(setup.scheme.costs).wind_up
        if assets is not None and cost >= assets:
            raise SettingsError(
                f"scheme.costs.wind_up is {pounds(cost)}, which leaves nothing of the assets of {pounds(assets)} to "
                "share. Check that both are in pounds."
            )

        leaver, running = self._running(setup.members, float(model.contract.usual_rate), has_pensions)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The scheme as it is has given them all.
            with reworded(lambda message: f"Once contributions stop: {message}"):
                populations = {members: _shaped_like(setup, members, assets) for members in running.values()}
            last = min(_LAST_YEAR, *(max(own.paying_years - 1, 1) for own in populations.values()))
            weights = _weights(rows, min(int(self.years), last))
            found = {members: _course(setup, members, own, weights, last + 1) for members, own in populations.items()}
            courses = {name: found[members] for name, members in running.items()}
            if assets is not None:
                left = dataclasses.replace(setup.population, opening_assets=assets - cost)
                fund = build(_Course(**vars(exact), arrays=left)).contract
                courses["wound_up"], shares = self._wound_up(position(setup, fund, model.economy), setup, fund)

        result = stack(courses, "course").reindex(course=list(COURSES))
        result = result.assign(assets=result.assets.fillna(0), leaving_employer=leaver, wind_up_cost=float(cost))
        if assets is not None and file is not None:
            people = _by_band(rows, rows.pension > 0)
            result = result.merge(shares).assign(
                member_id=("row", file.id),
                people=("age_band", people),
                pension_today=("age_band", _by_band(rows, rows.adjusted_pension) / np.where(people, people, np.nan)),
            )
            result = result.assign_coords(row=file.row).isel(age_band=people > 0)
            if file.sheet is not None:
                result["member_sheet"] = "row", file.sheet
        else:
            result = result.drop_dims("age_band")
        return result.assign_attrs(scenarios=scenario_count(setup))

    def _running(self, members: Members, usual_rate: float, has_pensions: bool) -> tuple[str, dict[str, Members]]:
        """Name the employer that leaves, and give the members of each course in which there is still a fund.

        If no other employer would contribute, the name is empty, and its leaving is the scheme's closing.
        """
        roster = members.roster
        pay = sum(next(force.by_employer()).pay.sum(axis=1) for force in members.workforces)
        largest = int(np.argmax(pay * roster.column("contribution_rate", usual_rate)))
        place = largest if self.employer is None else roster.place_of(self.employer) or 0
        courses = {"open": members}
        if has_pensions:
            courses["closed"] = courses["employer_leaves"] = dataclasses.replace(members, closure_year=0)
        if not np.delete(roster.contributing(members.closure_year), place, axis=1).any():
            return "", courses
        return roster.labels[place], courses | {"employer_leaves": _without_employer(members, place)}

    def _wound_up(self, found: Position, setup: Setup, fund: Fund) -> tuple[xr.Dataset, xr.Dataset]:
        """Return the course, and each row's share with the annuity that it buys.

        The annuity follows CPI from the member's retirement age, and has the scheme's partner's pension. As in
        `dc_annuity`, its fair price is that of the index-linked bonds which match its expected payments.
        """
        rows, _ = rows_of(setup.members, fund.population)
        share = rows.adjusted_pension * found.values()[rows.group, rows.place]
        price = (1 + self.annuity_charge) * (found.payments @ found.today.bond_prices)[rows.group, rows.place]
        annuity = share / np.where(price > 0, price, np.inf)
        pensions = "age_band", _by_band(rows, annuity) / _by_band(rows, rows.pension > 0).clip(1e-300)
        course = xr.Dataset(
            {"assets": found.today.assets, **found.today.declared(), "pension_middle": pensions},
            {"age_band": list(_BANDS)},
        )
        course["annuity_over_pension"] = (rows.lives @ annuity) / (rows.lives @ rows.adjusted_pension)
        columns = {"status": rows.status, "age": rows.age, "years_to_retirement": rows.wait}
        shares = {name: column.astype(np.int8) for name, column in columns.items()}
        shares |= {"count": rows.lives, "pension": rows.adjusted_pension, "transfer_value": share, "annuity": annuity}
        by_row = {f"member_{name}": ("row", column) for name, column in shares.items()}
        return course, xr.Dataset(by_row, {"status": list(STATUSES)})


def _without_employer(members: Members, place: int) -> Members:
    """Return the members once this employer has left. Its share of any `members.entrants` goes with it."""
    if members.start is not None and members.entrants:
        entrants = np.sum([force.entrants for force in members.workforces], axis=0)
        pairs = zip(members.employers.items(), entrants, strict=True)
        employers = {label: dict(terms or {}) | {"entrants": float(own)} for (label, terms), own in pairs}
        members = dataclasses.replace(members, employers=employers)
    return members.with_terms(place, leaves=0)


def _shaped_like(setup: Setup, members: Members, assets: Any) -> Population:
    """Return these members' arrays with those assets, over as many years as the setup's own."""
    forces = [
        dataclasses.replace(own, closure_year=usual.closure_year, fewest_generations=usual.generations)
        for own, usual in zip(members.workforces, setup.members.workforces, strict=True)
    ]
    population = members.population_of(forces, dependants=setup.scheme.has_dependants)
    classes = classes_of(forces) if setup.scheme.sets_rates_by_employer else None
    return dataclasses.replace(population, opening_assets=assets, classes=classes)


def _band(rows: Rows) -> np.ndarray:
    return np.digitize(rows.age, list(_BANDS.values())) - 1


def _by_band(rows: Rows, amounts: Any) -> Float[np.ndarray, " bands"]:
    return rows.totals(amounts, (_band(rows),), (len(_BANDS),))


def _weights(rows: Rows, years: int) -> Weights:
    """Split each band's mean pension by the year in which it is measured.

    That is the member's retirement, but no sooner than the last of `HORIZONS` and no later than `years`.
    """
    year = np.minimum(np.maximum(rows.wait, HORIZONS[-1]), years)
    totals = rows.totals(rows.adjusted_pension, (_band(rows), year), (len(_BANDS), years + 1))
    return totals / _by_band(rows, rows.pension > 0).clip(1e-300)[:, None]


def _course(setup: Setup, members: Members, population: Population, weights: Weights, projected: int) -> xr.Dataset:
    """Value a fund that goes on, and simulate it for the years of `weights`.

    Its account is projected for longer, to see whether breaking even lasts. That stops at `members.closure_year` for a
    course that is open until then, as later years would show only the effect of that setting.
    """
    population = dataclasses.replace(population, run_off=setup.population.run_off)
    years = weights.shape[1]
    scheme = setup.scheme

    def built(charge: float) -> Model:
        charged = dataclasses.replace(scheme, asset_charge=charge)
        return build(_Course(**vars(setup.having(scheme=charged, precision="float64")), arrays=population))

    def charges_of(model: Model) -> accounts.ByYear:
        return evaluate(accounts.central_charges, (model.contract, model.economy), projected)

    model = built(scheme.asset_charge)
    today = opening(model.contract, model.economy, Changes())
    charges = charges_of(model)
    living = accounts.living(members.workforces, population, projected, early_partners=scheme.accrues)
    terms = costs_of(scheme.costs)
    costs = terms.fixed + terms.per_member * living
    watched = slice(max(members.closure_year, years) if members.closure_year else None)
    turning_points = accounts.turning_points(charges[watched], costs[watched], years)
    charges, costs, living = charges[:years], costs[:years], living[:years]

    parts = as_floats((model.contract, model.economy, weights, costs), setup.run.precision)
    model = model._replace(contract=parts[0], economy=parts[1], options=setup.run)
    save = {"cut_chance": Mean(), "pension": Deciles(), "charges": Deciles(), "shortfall": Deciles()}
    saved = simulate(model, _outcomes, *parts[2:], save=save, years=years - 1, label="continuity")
    pensions, charged = saved["pension"].deciles, saved["charges"].deciles
    horizons = np.array(HORIZONS)
    result = xr.Dataset(
        {
            "assets": today.assets,
            **today.declared(),
            **saved["cut_chance"].where(horizons < years).variables("cut_chance", "horizon"),
            "pension_low": ("age_band", pensions[_LOW]),
            "pension_middle": ("age_band", pensions[_MIDDLE]),
            "pension_high": ("age_band", pensions[_HIGH]),
            "living": ("year", living),
            "charges": ("year", charges),
            "charges_low": ("year", charged[_LOW]),
            "charges_high": ("year", charged[_HIGH]),
        },
        {"horizon": horizons, "age_band": list(_BANDS), "year": np.arange(years)},
    )
    if not costs.any():
        return result
    return result.assign(
        costs=("year", costs),
        balance=("year", np.cumsum(charges - costs)),
        **turning_points,
        largest_shortfall=accounts.largest_shortfall(charges, costs),
        bad_shortfall=saved["shortfall"].deciles[_HIGH, 0],
        **accounts.covering_charges(lambda charge: charges_of(built(charge))[:years], costs),
    )


def _outcomes(fund: Fund, economy: Economy, scenario: Scenario, weights: Array, costs: Array) -> dict[str, Array]:
    """One scenario of a course. A cut in today's valuation counts towards the chance of one, as in `simulate`."""

    def observe(carry: tuple, conditions: Conditions, report: Report) -> tuple[tuple, tuple]:
        # Today's pensions have had year 0's increase already.
        growth = jnp.where(conditions.year > 0, report.real_increase, report.bonus)  # type: ignore[arg-type]
        return carry, (report.bonus, growth, accounts.real_charges(fund, conditions, report))

    bonus, growth, charges = from_start(fund, economy, observe, (), scenario.shocks)
    is_cut = bonus < 1 - rounding(bonus.dtype)
    return {
        "cut_chance": jnp.stack([is_cut[: horizon + 1].any() for horizon in HORIZONS]),
        "pension": (weights * jnp.cumprod(growth)).sum(axis=1),
        "charges": charges,
        "shortfall": accounts.largest_shortfall(charges, costs)[None],
    }
