"""The valuation's assumptions, in full enough detail for another actuary to rebuild it.

Over each year, a pension that is backed by a share w in the growth mix is discounted at

    (1 + the return on bonds) × (1 + margin) × (1 - the charge on assets) - 1,

where the margin is w times the growth mix's, plus 1 - w times the matching mix's.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.position import ByAge, Opening, Pensions, Position, expected_benefits, single_rates
from cdcjax.analysis.setup import Setup
from cdcjax.economies.assets import BONDS, STOCK
from cdcjax.fund.collective import Fund
from cdcjax.fund.investment import Lifestyle, Schedule
from cdcjax.fund.mortality import CENTRAL_AGE, FITTED_AGES, Ageing
from cdcjax.membership.life_table import LIMITING_AGE
from cdcjax.membership.mortality import Mortality
from cdcjax.membership.population import Population
from cdcjax.membership.workforce import Workforce

_RETIRING_IN = (0, 20)
"""The years from today for which life expectancies at retirement are given."""
_LIVES = ("member", "partner", "dependant")


def financial_basis(found: Position, pensions: Pensions, fund: Fund, paying_years: int) -> xr.Dataset:
    """The market, the planned share in the growth mix, and the discount rates that follow."""
    today = found.today
    population = fund.population
    # Each year's rate discounts the next year's payments, so the last payment's year needs none.
    years = max((paying_years if today.assets else population.terms) - 1, 1)
    shares, share_today = _strategy(found, pensions, fund, years)
    result = xr.Dataset(today.rates).assign(
        planned_risky_share=shares,
        planned_margin=_margin(today, shares),
        risky_share=share_today if today.assets else np.nan,
    )
    result.update(yearly_rates(found, pensions, fund, years))
    if not today.curve:
        rates = shares * result.expected_stock_return + (1 - shares) * result.expected_bond_return
        return result.assign({"discount_rate_by_age" if "age" in shares.dims else "discount_rate_by_year": rates})

    # With a curve it is real returns that are expected, so the first year's nominal ones have that year's CPI.
    returns = result[["expected_stock_return", "expected_bond_return"]]
    result.update((1 + returns) * found.prices[1] / (1 + result.long_term_cpi_growth) - 1)
    types = slice(len(population.types))
    real = np.moveaxis(found.payments[types] * found.growth, 2, 0)
    values = found.values()[types]
    term = np.arange(1, population.terms)
    return result.assign(
        equivalent_rate=_by_type_and_age(single_rates(real * found.prices[:, None, None], values), population),
        real_equivalent_rate=_by_type_and_age(single_rates(real, values), population),
        spot_yield=xr.DataArray(today.curve["spot_yield"], {"term": term}),
        mean_cpi_growth=("term", found.prices[1:] ** (1 / term) - 1),
        growth_margin=today.margins["stock"],
    )


def _margin(today: Opening, share: Any) -> Any:
    return share * today.margins["growth_mix"] + (1 - share) * today.margins["matching_mix"]


def _strategy(found: Position, pensions: Pensions, fund: Fund, years: int) -> tuple[xr.DataArray, float]:
    """The planned share in the growth mix, by year or by type and age, and the whole fund's share today."""
    if isinstance(fund.strategy, Schedule):
        shares = np.asarray(fund.strategy.shares)[:years]
        return xr.DataArray(shares, {"discount_year": np.arange(len(shares))}), shares[0]
    shares = glide_paths(fund.strategy, np.arange(fund.population.terms))
    outstanding = pensions.sum(axis=0) * found.values(np.append(0, found.growth[1:]))
    today = np.average(shares, weights=outstanding) if outstanding.sum() > 0 else shares[0, -1]
    return _by_type_and_age(shares, fund.population), today


def glide_paths(strategy: Lifestyle, places: np.ndarray) -> np.ndarray:
    """Each group's share in the growth mix at these ages, which count from its first."""
    return np.array([np.take(weights, places, mode="clip") for weights in strategy.weights])


def _by_type_and_age(rows: ByAge, population: Population) -> xr.DataArray:
    """Label the types' rows. They are NaN after each type's last age."""
    pairs = zip(rows, population.types, strict=False)
    by_type = [xr.DataArray(row[: len(group.ages)], {"age": group.ages}) for row, group in pairs]
    return xr.concat(by_type, "type", join="outer")


def yearly_rates(found: Position, pensions: Pensions, fund: Fund, years: int) -> xr.Dataset:
    """The rates over each year, at which the expected cash flows of the pensions earned so far are worth the assets.

    On a glide path, the fund's share in a year is the mean over the ages, weighted by what is then still owed to each.
    """
    if isinstance(fund.strategy, Schedule):
        share = np.pad(fund.strategy.shares, (0, years))[:years]
    else:
        values = pensions.sum(axis=0)[..., None] * sum(expected_benefits(found, fund)[0].values()) * found.discounts
        owed = (values[..., :0:-1].cumsum(axis=2)[..., ::-1] / found.discounts[..., :-1])[..., :years]
        total = owed.sum(axis=(0, 1))
        shares = glide_paths(fund.strategy, np.indices(owed.shape[1:]).sum(axis=0))
        share = (shares * owed).sum(axis=(0, 1)) / np.where(total > 0, total, np.nan)
    bonds = found.today.bond_prices / found.prices
    bond_return = (bonds[:-1] / bonds[1:])[:years] - 1
    margin = _margin(found.today, share)
    charge = np.full(years, fund.charges.on_assets)
    rates = {
        "risky_share": share,
        "cpi_growth": (found.prices[1:] / found.prices[:-1])[:years] - 1,
        "bond_return": bond_return,
        "margin": margin,
        "asset_charge": charge,
        "discount_rate": (1 + bond_return) * (1 + margin) * (1 - charge) - 1,
    }
    return xr.Dataset(
        {f"basis_{name}": ("basis_year", row) for name, row in rates.items()}, {"basis_year": range(years)}
    )


def asset_classes(today: Opening, setup: Setup) -> xr.Dataset:
    """Today's margins over bonds of each class and of the two mixes, with their volatilities and the mixes' weights.

    The median of anything with weights w is taken to be its mean times exp(-w'Σw / 2), which is exact for one class.
    """
    names = [STOCK, *setup.economy.assets, BONDS]
    given = {"growth_mix": setup.scheme.growth_mix, "matching_mix": setup.scheme.matching_mix}
    mixes = np.array([[weights.get(name, 0) for name in names] for weights in given.values()], float)
    mixes /= mixes.sum(axis=1, keepdims=True)
    covariance = np.pad(today.covariance, (0, 1))
    # The stock's margin moves with today's yield in some economies, so it comes from the valuation's own estimate.
    to_mean = np.exp(covariance[0, 0] / 2) if setup.economy.central_estimate == "median" else 1
    means = np.array([(1 + today.margins["stock"]) * to_mean, *(1 + today.class_margins), 1])

    def margins(weights: np.ndarray, prefix: str, dimension: str) -> dict[str, Any]:
        variance = np.einsum("mi,ij,mj->m", weights, covariance, weights).clip(0)
        mean = weights @ means
        figures = {
            "mean_margin": mean - 1,
            "median_margin": mean * np.exp(-variance / 2) - 1,
            "volatility": variance**0.5,
        }
        return {prefix + name: (dimension, column) for name, column in figures.items()}

    return xr.Dataset(
        margins(np.eye(len(names)), "class_", "asset_class")
        | margins(mixes, "mix_", "mix")
        | {"weight": (("asset_class", "mix"), mixes.T)},
        {"asset_class": names, "mix": list(given)},
    )


def at_saved_level(survival: np.ndarray, ages: np.ndarray, members: Ageing) -> Float[np.ndarray, "*ages"]:
    """Chances of living through a year at these ages, at any level of longevity that a restart saved."""
    level, slope = members.saved_level or (0, 0)
    odds = np.exp(level + slope * (ages.clip(*FITTED_AGES) - CENTRAL_AGE))
    return survival / (survival + (1 - survival) * odds)


def demographic_basis(setup: Setup, members: Ageing) -> xr.Dataset:
    """Each type's retirement age and partners, and the death rates and life expectancies of its lives.

    Death rates are NaN at ages that are too young for any of today's members or their partners to have in that year.
    """
    forces = setup.members.workforces
    types = forces[: len(members.population.types)]
    lives = list(lives_of(forces, has_partners=setup.scheme.has_dependants))
    youngest = min(force.first_age - max(force.partners.age_gap, 0) for force in forces)
    ages = np.arange(max(youngest, 0), LIMITING_AGE)
    years = np.arange(len(ages) if any(table.is_by_cohort for *_, table in lives) else 1)

    shape = len(types), len(_LIVES)
    descriptions = np.full(shape, "", object)
    from_age = np.full(shape, np.nan)
    expectancies = np.full((*shape, len(_RETIRING_IN)), np.nan)
    rates = np.full((*shape, len(ages), len(years)), np.nan)
    for place, age, table in lives:
        descriptions[place] = table.description
        from_age[place] = age
        expectancies[place] = [table.life_expectancy(age, year) for year in _RETIRING_IN]
        rates[place] = table.death_rates(ages[:, None], years)
    if members.saved_level:
        rates = 1 - at_saved_level(1 - rates, ages[:, None], members)
        expectancies += np.nan  # They are those of the tables, and not of the level that the restart has reached.

    by_life = "type", "life"
    variables: dict[str, Any] = {
        "life_table": (by_life, descriptions.astype(str)),
        "expectancy_age": (by_life, from_age),
        "cohort_life_expectancy": ((*by_life, "retiring_in"), expectancies),
        "death_rate": ((*by_life, "death_age", "death_year"), np.where(ages[:, None] - years < ages[0], np.nan, rates)),
        "retirement_age": ("type", [force.retirement_age for force in types]),
        "first_death": ("type", [force.first_death for force in types]),
    }
    if setup.scheme.has_dependants:
        variables["dependant_share"] = float(members.dependant_share)
        variables["partnered"] = ("type", [float(force.partners.share) for force in types])
        variables["partner_age_gap"] = ("type", [force.partners.age_gap for force in types])
        variables["has_early_partners"] = bool(setup.members.early_deaths and members.early_dependants)
    labels = {"life": list(_LIVES), "retiring_in": list(_RETIRING_IN), "death_age": ages, "death_year": years}
    return xr.Dataset(variables, labels)


def lives_of(forces: list[Workforce], *, has_partners: bool) -> Iterator[tuple[tuple[int, int], int, Mortality]]:
    """For each life table: the places of its type and of its life, that life's age at retirement, and the table."""
    for place, force in enumerate(forces):
        age = forces[force.type].retirement_age
        if force.is_single:
            yield (force.type, _LIVES.index("dependant")), age, force.mortality
        elif place == force.type:
            yield (place, _LIVES.index("member")), age, force.mortality
            if has_partners:
                yield (place, _LIVES.index("partner")), age - force.partners.age_gap, force.partners.mortality
