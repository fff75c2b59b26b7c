"""Today's position. Only the ranges of members' pensions need any simulation."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import xarray as xr

from cdcjax._backends.batches import run_once
from cdcjax.analysis import needs, unused
from cdcjax.analysis.by_employer import payroll_of
from cdcjax.analysis.setup import Setup, as_floats, build, scenario_count
from cdcjax.analysis.study import Study, check_file_start
from cdcjax.analysis.unused import Unused
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.engine.simulate import Model
from cdcjax.errors import NumericalError
from cdcjax.fund.collective import Fund
from cdcjax.membership.population import Population
from cdcjax.parameters import flag, setting
from cdcjax.studies.valuation.cash_flows import cash_flows
from cdcjax.studies.valuation.curve import curve_basis, key_term_rises
from cdcjax.studies.valuation.discounting import at_first_years_cpi, planned_shares, yearly_rates
from cdcjax.studies.valuation.factors import factors
from cdcjax.studies.valuation.position import Position, Verdict, moved, position
from cdcjax.studies.valuation.ranges import ranges
from cdcjax.studies.valuation.rows import rows_of
from cdcjax.studies.valuation.statements import statements

_MOVES = {"assets": 0.1, "returns": 0.005, "cpi": 0.005, "life_expectancy": 1.0}
_WITHOUT_SIMULATION = (
    unused.CHANCE,
    unused.STORED_SCENARIOS,
    unused.KIND_OF_ECONOMY,
    unused.GIVEN_CURVE,
    unused.Unused(("economy.stock_surprise", "mortality.realised_*"), "a valuation uses only what the fund expects"),
    unused.Unused(("members.transfer_rate",), "transfers are paid at their share of the assets, and from next year"),
    unused.Unused(
        ("scheme.cap",),
        "the fund has no pensions yet, and so declares no increase",
        when=lambda setup: not setup.population.has_opening,
    ),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ValuationStudy(Study):
    """Value the fund today: the increase or cut, its sensitivities, factors, and each member's share and pension."""

    ranges: bool = setting(False, flag, "Each member's range of pensions is simulated")
    """Whether to simulate [a low, a middle and a high pension](members.md#valuation) for each member."""

    name = "valuation"
    needs = (needs.SHARED_FUND, needs.MEMBERS_ONLY, needs.BALANCED)
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.VIABILITY_TERMS._replace(keys=("scheme.member_rate", "scheme.earlier_values")),
        *_WITHOUT_SIMULATION,
    )

    def unused_settings(self, setup: Setup) -> list[Unused]:
        rules = super().unused_settings(setup)
        return [rule for rule in rules if rule not in _WITHOUT_SIMULATION] if self.ranges else rules

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup)
        if not found and setup.members.assets is None and np.any(getattr(setup.scheme, "planned_cuts", None)):
            found.append("Whether scheme.planned_cuts are still needed depends on the assets. Give members.assets.")
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        model = build(setup.having(precision="float64", sampling="random"))
        check_file_start(setup.economy)
        fund = model.contract
        assert isinstance(fund, Fund)
        population = fund.population
        rows, file = rows_of(setup.members)
        payroll = payroll_of(setup, fund, 1)
        found = _finite(run_once(position, (fund, model.economy, payroll, rows.pensions(population))))
        if (
            isinstance(setup.economy, UKCurve)
            and (prices := setup.economy.given_price_index(population.terms)) is not None
        ):
            found = found._replace(prices=prices)
        if setup.economy.has_curve:
            found = found._replace(rates=at_first_years_cpi(found))
        result = statements(rows, file, found, setup, fund, payroll).assign(
            assets=found.assets,
            cost_at_target=found.cost_at_target,
            risky_share=found.risky_share if found.assets else np.nan,
            contribution_rate=fund.contribution_rate,
            contributions=payroll.rates @ sum(pay[0].sum(axis=1) for pay in payroll.pay),
            **found.rates._asdict(),
            **_declared(found.verdict),
        )
        result = result.assign(cash_flows(found, rows, population, setup)).assign_coords(instalment_year=np.arange(3))
        shares = planned_shares(found, fund, population, result.sizes["year"])
        result = result.assign(planned_risky_share=shares)
        if setup.economy.has_curve:
            result = result.assign(curve_basis(found, model, population))
        else:
            result = result.assign(yearly_rates(found.rates, shares))
        result = result.assign(factors(found, rows, setup))
        if self.ranges:
            result = result.assign(ranges(setup, rows, rows.pension * rows.retirement_factors(population)))
        result = result.assign_attrs(scenarios=scenario_count(setup) if self.ranges else 0)
        if not found.assets:
            return result
        verdicts = [xr.Dataset(_declared(verdict)) for verdict in _sensitivities(setup, model, found.assets)]
        changed = xr.concat(verdicts, "case").drop_vars("instalments")
        for name, values in changed.items():
            result[f"moved_{name}"] = ("assumption", "direction"), values.values.reshape(len(_MOVES), 2)
        result["move"] = ("assumption", "direction"), np.outer(list(_MOVES.values()), [-1, 1])
        economy = setup.economy
        if economy.central_estimate == "mean" and economy.shocks_per_year and economy.stock_volatility:
            median_over_mean = np.exp(-(economy.stock_volatility**2) / 2)
            on_median = _declared(_moved(model, population, found.assets, stock=median_over_mean))
            result = result.assign(
                {f"on_median_{name}": on_median[name] for name in ("indexation", "increase", "one_off")}
            )
        if economy.has_curve:
            result = result.assign(_by_key_term(model, found))
        return result.assign_coords(assumption=list(_MOVES), direction=["down", "up"])


def _finite(values: Any) -> Any:
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(values)):
        raise NumericalError(
            "No increase was found that balances the fund, so no results are given. Check members.assets against the "
            "file's pensions, and any rule of your own. Or try solver=bisection."
        )
    return values


def _declared(verdict: Verdict) -> dict[str, Any]:
    factors = np.append(verdict.bonus, verdict.planned)
    return {
        "indexation": verdict.indexation,
        "bonus": verdict.bonus,
        "increase": (1 + verdict.indexation) * (1 + verdict.cpi_growth) - 1,
        "one_off": factors.prod() - 1,
        "instalments": ("instalment_year", np.maximum(1 - factors, 0)),
    }


def _sensitivities(setup: Setup, model: Model, assets: Any) -> Iterator[Verdict]:
    """Each assumption down and then up. The strategy stays as planned."""
    for assumption, size in _MOVES.items():
        for move in (-size, size):
            by = dict.fromkeys(_MOVES, 0.0) | {assumption: move}
            population = model.contract.population
            if by["life_expectancy"]:
                population = _outliving(setup, population, move)
            yield _moved(model, population, assets * (1 + by["assets"]), returns=by["returns"], cpi=by["cpi"])


def _by_key_term(model: Model, found: Position) -> xr.Dataset:
    """What a small rise in each part of the curve does to the increase, and to any cut or bonus."""
    population = model.contract.population
    rises = key_term_rises(max(population.terms, 2))
    before = _declared(found.verdict)
    after = [_declared(_moved(model, population, found.assets, yields=rise)) for rise in rises.values()]
    changes = {
        f"{name}_by_key_term": ("key_term", [float(case[name] - before[name]) for case in after])
        for name in ("indexation", "one_off")
    }
    return xr.Dataset(changes, {"key_term": list(rises)})


def _moved(
    model: Model,
    population: Population,
    assets: Any,
    stock: float = 1,
    returns: float = 0,
    cpi: float = 0,
    yields: Any = 0,
) -> Verdict:
    fund: Any = model.contract
    population = dataclasses.replace(population, opening_assets=assets)
    changed = fund.with_population(population)
    by_term = np.broadcast_to(yields, max(fund.population.terms, 2) - 1)
    return _finite(run_once(moved, as_floats((changed, model.economy, stock, returns, cpi, by_term), "float64")))


def _outliving(setup: Setup, population: Population, years: float) -> Population:
    """Every table, partners' too, gives this much more life from its type's retirement age.

    Only the lives change. The pensions stay as the contract's `population` holds them.
    """
    forces = setup.members.workforces
    changed = []
    for force in forces:
        age = forces[force.type].retirement_age
        partners = force.partners._replace(mortality=force.partners.mortality.outliving(years, age))
        changed.append(dataclasses.replace(force, mortality=force.mortality.outliving(years, age), partners=partners))
    outliving = setup.members.population_of(changed, dependants=setup.scheme.has_dependants)
    groups = (
        dataclasses.replace(new, opening=old.opening, pay=old.pay, contributions=old.contributions)
        for new, old in zip(outliving.groups, population.groups, strict=True)
    )
    return dataclasses.replace(outliving, groups=tuple(groups))
