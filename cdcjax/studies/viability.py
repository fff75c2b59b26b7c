"""The UK's gateway and live-running tests today, and the chance of failing them later.

`analysis/regulations.py` measures the value of accrual. This sets those values, and the scheme's own terms, against the
law's limits. Every test has a value and a margin, which is its distance from the limit and is negative for a failure.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from cdcjax.analysis import needs, unused
from cdcjax.analysis.by_employer import EmployerPayroll, payroll_by_type, payroll_of
from cdcjax.analysis.regulations import SchemeValues, Today, at_valuation, rolling_means, today
from cdcjax.analysis.setup import Setup, build, scenario_count
from cdcjax.analysis.study import Study, check_file_start
from cdcjax.analysis.summary import rounding
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Checked, Model, each_year, evaluate, simulate
from cdcjax.engine.statistics import Mean
from cdcjax.errors import refuse
from cdcjax.fund.collective import Fund
from cdcjax.membership.employers import MOST_NAMED
from cdcjax.parameters import rate, setting
from cdcjax.reporting.blocks import Chart, Csv, Findings, KeyFigure, Notes, Page, Summary, Table
from cdcjax.reporting.formats import listing, percent
from cdcjax.reporting.law import LAW, LOWEST_CAP, capped_charge
from cdcjax.reporting.outcomes import LEFT_OUT
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.selections import each
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import settings_of

_ROUNDING = 1e-9
"""A margin fails only if it is further under zero than this."""

Tests = dict[str, tuple[Any, Any]]
"""Each test's value and margin, by its name."""


def _last_test(setup: Setup) -> int:
    """The year of the last valuation that is tested, if the run has no horizon."""
    return max(setup.population.contributing_years - 1, 1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Viability(Study):
    """The UK's gateway and live-running tests: pass or fail today, and the chance of failing later."""

    tolerance: float = setting(0.01, rate(0, 0.5), "Gap allowed between accrual and contributions")
    """The gap between the value of accrual and contributions that the test of actuarial equivalence allows."""

    name = "viability"
    omits_later_years = True
    needs = (needs.ACCRUAL, needs.CONTRIBUTORS)
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.Unused(
            ("horizon",),
            "the tests end by then, with the last contribution",
            when=lambda setup: (setup.run.horizon or 0) >= _last_test(setup),
        ),
    )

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
        scheme: Any = setup.scheme
        check_file_start(setup.economy)
        exact = build(setup.having(precision="float64"))
        payroll = _payroll(setup, exact)
        refuse(_member_rate_problems(setup, payroll))
        now = evaluate(today, (exact.contract, exact.economy, payroll))
        earlier = np.array(() if scheme.earlier_values is None else scheme.earlier_values, float)
        live = _live_tests(scheme.multi_employer, now.scheme, self.tolerance, earlier)
        tests = {"gateway_1": (now.affordable, now.affordable), "gateway_2": live["live_running_1"], **live}
        if scheme.multi_employer:
            tests["equivalence_before_charges"] = _at_most(now.scheme.gap_before_charges, self.tolerance)
            cap = np.nan if scheme.cap is None else scheme.cap
            tests["cap_on_increases"] = cap, cap - LOWEST_CAP
        if scheme.asset_charge or scheme.contribution_charge:
            tests["charge_cap"] = _at_most(*capped_charge(scheme.asset_charge, scheme.contribution_charge)[1:])
        # With no cap on increases, that test has no margin, and passes.
        passed = {name: float(not margin < -_ROUNDING) for name, (_, margin) in tests.items()}
        if passed["gateway_1"] and _echoes_target(setup, now):
            tests["gateway_1"], passed["gateway_1"] = (np.nan, np.nan), np.nan
        if differences := [] if scheme.multi_employer else _differing_terms(setup, payroll, now):
            tests["one_section"], passed["one_section"] = (np.nan, np.nan), 0

        values, margins = np.array(list(tests.values())).T
        result = xr.Dataset(
            {"value": ("test", values), "margin": ("test", margins), "passed": ("test", list(passed.values()))},
            {"test": list(tests), "live_test": list(live)},
            {"scenarios": scenario_count(setup), "differing_terms": listing(differences)},
        )
        result.update(self._later(setup, np.append(earlier, now.scheme.year_value)))
        rates = {"contribution_rate": exact.contract.contribution_rate, "member_rate": now.scheme.member_rate}
        result.update({"accrual_value": now.scheme.year_value, **rates})
        if scheme.multi_employer:
            result.update({name: getattr(now.employers, name).max() for name in ("member_gap", "employer_gap")})
        if setup.members.employers is not None:
            result.update(self._by_employer(now, payroll, list(tests)) | {"employer": setup.members.roster.labels})
        return result

    def _later(self, setup: Setup, earlier: np.ndarray) -> dict[str, Any]:
        """The chance of failing each live test at each valuation from year 1, and that of any failure so far."""
        scheme: Any = setup.scheme
        model = build(setup)
        years = min(_last_test(setup), setup.last_year)
        terms = _payroll(setup, model), np.float64(self.tolerance), earlier
        static = (scheme.multi_employer,)
        by_test, so_far = simulate(model, _failures, *terms, save=Mean(), years=years, static=static, label="viability")
        return {
            **by_test.variables("failure_probability", "live_test", "year"),
            **so_far.variables("any_failure_by", "year"),
            "year": np.arange(1, years + 1),
        }

    def _by_employer(self, now: Today, payroll: EmployerPayroll, names: list[str]) -> dict[str, Any]:
        """Today's values and margins. They are NaN for a test of the whole scheme, or where nobody contributes."""
        found = now.employers
        own_money = found.least_value, found.least_value - payroll.member_rates
        tests = {
            "gateway_2": own_money,
            "live_running_1": own_money,
            "actuarial_equivalence": _at_most(found.employer_gap, self.tolerance),
            "equivalence_before_charges": _at_most(found.employer_gap_before_charges, self.tolerance),
        }
        nothing = np.full((2, len(found.pay)), np.nan)
        values, margins = np.where(found.pay > 0, [tests.get(name, nothing) for name in names], np.nan).swapaxes(0, 1)
        return {"employer_value": (("test", "employer"), values), "employer_margin": (("test", "employer"), margins)}


def _at_most(value: Any, limit: Any) -> tuple[Any, Any]:
    return value, limit - value


def _live_tests(multi_employer: bool, found: SchemeValues, tolerance: Any, earlier: Any) -> Tests:
    """The tests that every valuation must pass, from one year's values or from many years'."""
    tests = {"live_running_1": (found.least_value, found.least_value - found.member_rate)}
    if multi_employer:
        return tests | {"actuarial_equivalence": _at_most(found.gap, tolerance)}
    ratio = rolling_means(found.year_value.ravel(), earlier).reshape(found.year_value.shape) / found.contribution_rate
    return tests | {"live_running_2": (ratio, (ratio - 0.5).clip(max=2 - ratio))}


def _failures(
    multi_employer: bool, fund: Fund, economy: Economy, scenario: Scenario, payroll: EmployerPayroll, *limits: Any
) -> Checked:
    """Whether each live test fails at each valuation from year 1, and whether any has failed so far."""
    task = each_year(lambda fund, conditions, report: at_valuation(fund, payroll, conditions, report))
    values, converged = task(fund, economy, scenario)
    tests = _live_tests(multi_employer, jax.tree.map(lambda years: years[1:], values), *limits)
    failed = jnp.stack([margin < -10 * rounding(values.year_value.dtype) for _, margin in tests.values()])
    is_finite = jnp.isfinite(jnp.stack(values)).all(axis=0)
    return Checked((failed, jnp.cumsum(failed.sum(axis=0)) > 0), converged & is_finite)


def _echoes_target(setup: Setup, now: Today) -> bool:
    """Whether accrual is priced at the target, so that gateway 1 can only give the target back."""
    scheme = setup.scheme
    if "accrue" in scheme.own_rules:
        return False
    if scheme.has_priced_accrual:  # It prices at today's h, which is the target unless assets set it.
        return setup.members.assets is None or not setup.population.has_opening
    is_solved = scheme.contribution_rate is None or scheme.accrual_rate is None
    return is_solved and bool(abs(now.affordable - scheme.target) < _ROUNDING)


def _differing_terms(setup: Setup, payroll: EmployerPayroll, now: Today) -> list[str]:
    """The terms that differ between members, and that a single-employer scheme must keep in separate sections.

    A retirement age of a member's own is a pension age, unless the pension is adjusted for being early or late.
    """
    population = setup.population
    has_own_ages = not population.is_neutral and any(map(population.retires_at_own_age, population.groups))
    differs = {
        "accrual rates": now.accrual_range > _ROUNDING,
        "contribution rates": max(np.ptp(payroll.rates), np.ptp(payroll.member_rates)) > _ROUNDING,
        "pension ages": has_own_ages or len({group.retirement_age for group in population.types}) > 1,
    }
    return [term for term, does in differs.items() if does]


def _payroll(setup: Setup, model: Model) -> EmployerPayroll:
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


# The page.

_OWN_MONEY = "The least value of five years' accrual, as a share of pay", "At least the members' own {member_rate}"
_MEASURES_AND_LIMITS = {
    "gateway_1": ("The increase over CPI that the first ten years can afford", "At least 0%"),
    "gateway_2": _OWN_MONEY,
    "live_running_1": _OWN_MONEY,
    "live_running_2": ("The five-year average value of accrual, over contributions", "From 50% to 200%"),
    "actuarial_equivalence": ("The largest gap between accrual and contributions after charges", "At most {gap}"),
    "equivalence_before_charges": ("The largest gap between accrual and whole contributions", "At most {gap}"),
    "cap_on_increases": ("The margin over CPI above which an increase is a one-off", "At least 2%"),
    "charge_cap": ("The charge, as a share of {levied_on}", "At most {charge_cap}"),
    "one_section": ("Accrual rates, contribution rates and pension ages", "The same for all"),
}


def _in_words(result: xr.Dataset) -> xr.Dataset:
    """Add each test's verdict, measure and limit, and drop the years that a scenario file does not reach."""
    settings = settings_of(result)
    levied_on, _, cap = capped_charge(settings["scheme"]["asset_charge"], settings["scheme"]["contribution_charge"])
    rates = {"member_rate": result.member_rate, "gap": settings["study"]["tolerance"], "charge_cap": cap}
    terms = {name: percent(value) for name, value in rates.items()} | {"levied_on": levied_on}
    texts = np.array([[text.format(**terms) for text in _MEASURES_AND_LIMITS[test]] for test in result.test.values])
    return result.dropna("year", subset=["any_failure_by"]).assign(
        verdict=("test", [{1: "Pass", 0: "FAIL"}.get(passed, "Not tested") for passed in result.passed.values]),
        measure=("test", texts[:, 0]),
        limit=("test", texts[:, 1]),
    )


def _with_score(result: xr.Dataset) -> xr.Dataset:
    return result.assign(score=f"{int((result.passed == 1).sum())} of {int(result.passed.count())}")


def _failures_first(result: xr.Dataset) -> xr.Dataset:
    """Select the tests that were made and that measure a rate."""
    made = result.dropna("test", subset=["passed"]).drop_sel(test="one_section", errors="ignore")
    return made.sortby("passed")


def _failing(test: xr.Dataset) -> list[str]:
    """The employers that fail one of today's tests, from the worst."""
    if "employer_margin" not in test:
        return []
    margins = test.employer_margin.to_series().sort_values(kind="stable")
    return margins.index[margins < -_ROUNDING].tolist()


def _failing_employers(result: xr.Dataset) -> dict[str, list[str]]:
    return {test.test.item(): names for test in each(result, "test") if (names := _failing(test))}


def _with_flags(result: xr.Dataset) -> xr.Dataset:
    return result.assign(passed=("test", [{1: True, 0: False}.get(passed) for passed in result.passed.values]))


_TODAY = """
{% if result.sel(test="gateway_1").passed is not known %}
Gateway 1 is not tested. Accrual is priced at the target increase, so the increase that it can afford is that target
whatever the contributions and returns. The chance of keeping up with CPI is in study=simulate.
{% endif %}

{% for part in result | each("test") if part.passed == 0 and part.test not in ["cap_on_increases", "charge_cap"] %}
{% if part.test == "one_section" %}
It fails One section, as members have different {{ result.differing_terms }}. A single-employer scheme must keep those
in separate sections, each with its own assets (Pension Schemes Act 2021 section 3; SI 2022/255 regulation 4). Run each
section alone, or set scheme.multi_employer=true if the employers are not connected.
{% else %}
It fails {{ part | named("test") }}{{ ", for " if failing(part) }}{{ failing(part) | map("quoted") | first_few }}.
{{ part.measure }}: {{ part.value }}. The limit: {{ part.limit | lower }}.
{% endif %}

{% endfor %}
"""
_LATER = """
If its terms never change, the chance of failing
{{ result | each("live_test") | map("named", "live_test") | join(" or ") }} at some later valuation is
{% call(part) listed(result.tail(year=1) | each("year")) %}
{{ part.any_failure_by }} by {{ part | named("year") }}
{% endcall %}.
{% if settings.scheme.multi_employer and settings.scheme.get("review_years", 1) > 1 %}
That counts each year in which held accrual rates have drifted past the tolerance, though the law asks for equivalence
only over the period for which they are set.
{% endif %}
"""
_NOTES = """
These checks are a modelling aid, not a viability certificate. The gateway tests apply only when a scheme is authorised.
{% if "equivalence" in settings.scheme and settings.members.assets %}
Accrual is priced at today's increase, so gateway 1 follows that increase, which the assets set.
{% endif %}

The central estimate of equity returns is their {{ settings.economy.central_estimate }}. The regulations do not say
whether it is a mean or a median.

{% if "employer" in result.dims %}
A test's value and limit are those of the employer that is nearest to failing, or furthest past. tables/employers.csv
has every employer that contributes today. One that joins later counts in the chances of failing. Members pay the whole
contribution where neither their employer nor the scheme states their part.
{% elif settings.scheme.member_rate is none %}
Members are taken to pay the whole contribution. Set scheme.member_rate to their own part.
{% endif %}

Salary sacrifice counts as members' own money (SI 2022/255 regulation 11(6) and (7); SI 2025/1313 regulation 34(6) and
(7)), so their own rate must include it, though the employer pays it over.

{% if settings.scheme.multi_employer %}
Regulation 40(5) of SI 2025/1313 asks that accrual is worth the contributions made into the scheme. It states no
tolerance and no allowance for charges. Actuarial equivalence here takes any charge off contributions first, and
equivalence before charges does not. Both value one year's accrual at returns after any charge on assets.

Equivalence may hold for each member or for each employer, so the smaller gap counts. After charges it is
{{ member_gap }} by member and {{ employer_gap }} by employer.
{% if "employer" not in result.dims and settings.scheme.get("equivalence") != "employer" %}
With no employers listed, each type of member stands for an employer.
{% endif %}
{% endif %}
"""
_TEST = Variable("Test", words=lambda name: name.replace("live_", "live-").replace("_", " ").capitalize())
PAGE = Page(
    "Viability: {{ design }}",
    variables={
        "test": _TEST,
        "live_test": _TEST,
        "passed": Variable("Whether the test is passed"),
        "value": Variable("Value", "percent"),
        "margin": Variable("Margin", "percent", words=lambda margin: f"{round(100 * margin, 2) + 0:+.2f} points"),
        "failure_probability": Variable("Chance of failing", "percent"),
        "any_failure_by": Variable("Any failure so far", "percent"),
        "accrual_value": Variable("Value of the coming year's accrual, as a share of pay", "percent"),
        "member_rate": Variable("Members' own contribution rate", "percent"),
        "member_gap": Variable("Largest gap for a member", "percent"),
        "employer_gap": Variable("Largest gap for an employer", "percent"),
        "employer_{}": Variable("{}, by employer"),
        "score": Variable("Tests passed"),
        "verdict": Variable("Result"),
        "measure": Variable("Measure"),
        "limit": Variable("Limit"),
    },
    prepare=_in_words,
    helpers=[_failing],
    blocks=[
        KeyFigure("Tests passed today", "score", "Of the legal tests that could be made.", select=_with_score),
        KeyFigure(
            "Chance of failing by {{ year | year }}",
            "any_failure_by",
            "At some later valuation, if the scheme's terms never change.",
            when="any_failure_by",
            select=lambda result: result.sel(year=10, method="nearest"),
        ),
        KeyFigure(
            "{{ result | heading('test') }}: {{ 'passed' if passed else 'failed' }}",
            "value",
            "{{ measure }}. The limit: {{ limit | lower }}.",
            select=_failures_first,
            per="test",
        ),
        Findings(_TODAY),
        Notes(_NOTES),
        *LAW,
        Findings(_LATER),
        LEFT_OUT,
        Table("Today", "verdict value limit margin measure", rows="test"),
        Table(
            "Chance of failing later",
            "failure_probability any_failure_by",
            rows="year",
            select=lambda result: result.sel(year=result.year.isin([1, 5, 10, 20, 50])),
        ),
        Chart(
            "failure",
            "The chance of failing, by year",
            Lines(
                {"failure_probability": "", "any_failure_by": "Any failure so far"},
                # Chances that are all but zero should look it.
                draw=lambda _, panel: panel.axes.update_datalim([(1, 0), (1, 0.1)]),
            ),
            caption="The chance that each year's valuation fails a test, if the scheme's terms never change.",
            reading="A test's line is for that year alone. Any failure so far counts every year until then.",
            near_term=True,
        ),
        Csv("tests", "passed value margin"),
        Csv("by_year", "failure_probability any_failure_by"),
        Csv("employers", "employer_value employer_margin", dropna=True),
        Summary("passed value margin", at="tests/{test}", select=_with_flags),
        Summary("failure_probability any_failure_by contribution_rate member_rate member_gap employer_gap"),
        Summary(_failing_employers, at="failing_employers", when="employer"),
    ],
    sweep="margin failure_probability",
    terms={
        "Gateway": "A test that a scheme must pass to be authorised.",
        "Live-running": "A test that a scheme must pass at each year's valuation.",
    },
)
