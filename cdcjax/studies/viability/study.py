"""The UK's gateway and live-running tests today, and the chance of failing them later."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from cdcjax.analysis import needs, unused
from cdcjax.analysis.by_employer import EmployerPayroll, payroll_by_type, payroll_of
from cdcjax.analysis.setup import Setup, build, scenario_count
from cdcjax.analysis.study import Study, check_file_start
from cdcjax.analysis.summary import rounding
from cdcjax.analysis.value_tests import Measures, by_year, rolling_means, today
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Checked, Model, evaluate, simulate
from cdcjax.engine.statistics import Mean
from cdcjax.errors import refuse
from cdcjax.fund.collective import Fund
from cdcjax.membership.employers import MOST_NAMED
from cdcjax.parameters import rate, setting
from cdcjax.reporting.formats import listing
from cdcjax.reporting.law import LOWEST_CAP, MOST_ON_CONTRIBUTIONS, charge_cap
from cdcjax.schemes import AgeBasedScheme, CollectiveScheme, DynamicScheme
from cdcjax.studies.viability.view import ROUNDING


@dataclasses.dataclass(frozen=True, kw_only=True)
class Viability(Study):
    """The UK's gateway and live-running tests: pass or fail today, and the chance of failing later."""

    tolerance: float = setting(0.01, rate(0, 0.5), "Gap allowed between accrual and contributions")
    """The gap between the value of accrual and contributions that the test of actuarial equivalence allows."""

    name = "viability"
    omits_later_years = True
    needs = (needs.ACCRUAL, needs.CONTRIBUTORS)
    unused = (unused.GENERATION, unused.PATHS)

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup)
        has_employers = not found and setup.population.has_employers
        if has_employers and not any(force.workers().pay[0].any() for force in setup.members.workforces):
            found.append(
                "No employer contributes in year 0, so there is nothing to test today. Count the years in "
                "members.employers from when the first one joins."
            )
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        scheme = setup.scheme
        assert isinstance(scheme, CollectiveScheme)
        check_file_start(setup.economy)
        exact = build(setup.having(precision="float64"))
        payroll = _books(setup, exact)
        refuse(_member_rate_problems(setup, payroll))
        now = evaluate(today, (exact.contract, exact.economy, payroll))
        earlier = [] if scheme.earlier_values is None else list(scheme.earlier_values)
        live = _live_tests(scheme.multi_employer, now.scheme, self.tolerance, np.array(earlier, float))
        tests = {"gateway_1": (now.affordable, now.affordable), "gateway_2": live["live_running_1"], **live}
        if scheme.multi_employer:
            tests["equivalence_before_charges"] = now.scheme.gross_gap, self.tolerance - now.scheme.gross_gap
            cap = np.nan if scheme.cap is None else scheme.cap
            tests["cap_on_increases"] = cap, cap - LOWEST_CAP
        if scheme.asset_charge or scheme.contribution_charge:
            tests["charge_cap"] = _charge_test(scheme)
        # With no cap on increases, that test has no margin, and passes.
        passed = {name: float(not margin < -ROUNDING) for name, (_, margin) in tests.items()}
        if passed["gateway_1"] and _affords_by_design(setup, float(now.affordable)):
            tests["gateway_1"], passed["gateway_1"] = (np.nan, np.nan), np.nan
        if differences := [] if scheme.multi_employer else _differing_terms(setup, payroll):
            tests["one_section"], passed["one_section"] = (np.nan, np.nan), 0
        values, margins = np.array(list(tests.values())).T
        variables = {"value": ("test", values), "margin": ("test", margins), "passed": ("test", list(passed.values()))}
        result = xr.Dataset(variables, {"test": list(tests), "live_test": list(live)})
        result = result.merge(self._later(setup, [*earlier, float(now.scheme.year_value)])).assign(
            accrual_value=float(now.scheme.year_value),
            contribution_rate=float(exact.contract.contribution_rate),
            member_rate=float(now.scheme.member_rate),
        )
        if scheme.multi_employer:
            result = result.assign(
                member_gap=float(now.employers.member_gap.max()), employer_gap=float(now.employers.employer_gap.max())
            )
        if setup.members.employers is not None:
            result = result.assign(self._by_employer(now.employers, payroll, list(tests)))
            result = result.assign_coords(employer=setup.members.roster.labels)
        return result.assign_attrs(
            scenarios=scenario_count(setup), differing_terms=listing(differences) if differences else ""
        )

    def _later(self, setup: Setup, earlier: list[float]) -> xr.Dataset:
        """The chance of failing each live test at each valuation from year 1, and that of any failure so far."""
        model = build(setup)
        last_year = max(model.contract.population.contributing_years - 1, 1)
        terms = _books(setup, model), np.float64(self.tolerance), np.array(earlier, float)
        static = (setup.scheme.multi_employer,)  # type: ignore[attr-defined]
        each, so_far = simulate(
            model, _failures, *terms, save=Mean(), years=last_year, static=static, label="viability"
        )
        variables = each.variables("failure_probability", "live_test", "year") | so_far.variables(
            "any_failure_by", "year"
        )
        return xr.Dataset(variables, {"year": np.arange(1, last_year + 1)})

    def _by_employer(self, found: Measures, payroll: EmployerPayroll, tests: list[str]) -> dict[str, Any]:
        """Today's measures and margins. They are NaN for a test of the whole scheme, or where nobody contributes."""
        own_money = found.least_value, found.least_value - payroll.member_rates
        own = {
            "gateway_2": own_money,
            "live_running_1": own_money,
            "actuarial_equivalence": (found.employer_gap, self.tolerance - found.employer_gap),
            "equivalence_before_charges": (found.gross_employer_gap, self.tolerance - found.gross_employer_gap),
        }
        nothing = np.full((2, len(found.pay)), np.nan)
        values, margins = np.where(found.pay > 0, [own.get(test, nothing) for test in tests], np.nan).swapaxes(0, 1)
        return {"employer_value": (("test", "employer"), values), "employer_margin": (("test", "employer"), margins)}


def _live_tests(multi_employer: bool, found: Any, tolerance: Any, earlier: Any) -> dict[str, tuple[Any, Any]]:
    """Each test's measure and its margin, which is negative for a failure, from one year's `Tested` or from many."""
    tests = {"live_running_1": (found.least_value, found.least_value - found.member_rate)}
    if multi_employer:
        return tests | {"actuarial_equivalence": (found.gap, tolerance - found.gap)}
    ratio = rolling_means(found.year_value.ravel(), earlier).reshape(found.year_value.shape) / found.contribution_rate
    return tests | {"live_running_2": (ratio, (ratio - 0.5).clip(max=2 - ratio))}


def _failures(
    multi_employer: bool,
    fund: Fund,
    economy: Economy,
    scenario: Scenario,
    payroll: EmployerPayroll,
    tolerance: Any,
    earlier: Any,
) -> Checked:
    """Whether each live test fails at each valuation from year 1, and whether any has failed so far."""
    tested, converged = by_year(fund, economy, scenario, payroll)
    later = jax.tree.map(lambda years: years[1:], tested)
    tests = _live_tests(multi_employer, later, tolerance, earlier)
    failed = jnp.stack([margin < -10 * rounding(later.year_value.dtype) for _, margin in tests.values()])
    is_finite = jnp.isfinite(jnp.stack(tested)).all(axis=0)
    return Checked((failed, jnp.cumsum(failed.sum(axis=0)) > 0), converged & is_finite)


def _charge_test(scheme: CollectiveScheme) -> tuple[float, float]:
    """The charge on assets and its margin, or those of the charge on contributions if it is barred."""
    cap = charge_cap(scheme.contribution_charge)
    if cap is None:
        return scheme.contribution_charge, MOST_ON_CONTRIBUTIONS - scheme.contribution_charge
    return scheme.asset_charge, cap - scheme.asset_charge


def _affords_by_design(setup: Setup, affordable: float) -> bool:
    """Whether accrual is priced at the target, so that gateway 1 can only give the target back."""
    scheme = setup.scheme
    if "accrue" in scheme.own_rules:
        return False
    if scheme.has_priced_accrual:  # It prices at today's h, which is the target unless assets set it.
        return setup.members.assets is None or not setup.population.has_opening
    is_solved = scheme.contribution_rate is None or scheme.accrual_rate is None
    return is_solved and abs(affordable - scheme.target) < ROUNDING


def _differing_terms(setup: Setup, payroll: EmployerPayroll) -> list[str]:
    """The terms that differ between members, and that a single-employer scheme must keep in separate sections."""
    scheme: Any = setup.scheme
    types = setup.population.types
    by_type = scheme.pricing == "by_type" and len(types) > 1
    differs = {
        "accrual rates": isinstance(scheme, DynamicScheme | AgeBasedScheme) or by_type,
        "contribution rates": max(np.ptp(payroll.rates), np.ptp(payroll.member_rates)) > ROUNDING,
        "pension ages": len({group.retirement_age for group in types}) > 1,
    }
    return [term for term, does in differs.items() if does]


def _books(setup: Setup, model: Model) -> EmployerPayroll:
    if setup.members.employers is None and not setup.scheme.sets_rates_by_employer:
        return payroll_by_type(setup, model.contract)
    return payroll_of(setup, model.contract, model.contract.population.closure_year)


def _member_rate_problems(setup: Setup, payroll: EmployerPayroll) -> list[str]:
    """Rates that are solved are not known until now."""
    too_high = np.flatnonzero(payroll.member_rates > payroll.rates)
    if setup.members.employers is None:
        message = f"scheme.member_rate is over the solved contribution rate of {payroll.rates[0]:.4f}. Lower it."
        return [message] if len(too_high) else []
    labels = setup.members.roster.labels
    return [
        f"Members of {labels[at]!r} would pay {payroll.member_rates[at]:g} of a contribution rate of "
        f"{payroll.rates[at]:.4g}. Give that employer a lower member_rate."
        for at in too_high[:MOST_NAMED]
    ]
