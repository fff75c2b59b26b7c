"""Settings that have no effect on a run, so that its report can name them rather than list them as assumptions."""

import json
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from cdcjax.analysis.setup import Setup
from cdcjax.economies.assets import STOCK
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.membership.mortality import Mortality
from cdcjax.parameters import describe, flattened


class Unused(NamedTuple):
    """Settings that a study does not read. A key may end in * to stand for all that start so."""

    keys: tuple[str, ...]
    reason: str
    """It follows "as", in "scenarios has no effect, as ..."."""
    but: tuple[str, ...] = ()
    """Keys that a * would cover, and that do count."""
    when: Callable[[Setup], bool] = lambda _: True

    def covers(self, key: str) -> bool:
        return key not in self.but and any(fnmatchcase(key, pattern) for pattern in self.keys)


GENERATION = Unused(("generation",), "the study follows no one generation")
PATHS = Unused(("keep_paths",), "the study saves no paths")
SAMPLE_SIZE = Unused(("scenarios",), "the study's own keys set its sample")
CHANCE = Unused(
    (
        *("scenarios", "seed", "sampling", "precision", "members.deaths", "mortality.risk*"),
        *("economy.volatilities", "economy.correlations", "economy.stock_correlations"),
    ),
    "the study draws no scenarios",
)
_OF_SCENARIO_FILE = tuple(
    f"economy.{key}" for key in ("path", "beyond", "sheet", "returns", "real_returns", "scenarios_in", "year_zero")
)
STORED_SCENARIOS = Unused(
    (*_OF_SCENARIO_FILE, "economy.steps_per_year", "economy.elapsed_years"),
    "the study reads no scenarios, and starts from the long-term rates and any economy.start_ keys",
    when=lambda setup: not setup.economy.has_curve,
)
EXPORTED_SCENARIOS = Unused(
    _OF_SCENARIO_FILE, "the study reads no scenarios", when=lambda setup: setup.economy.has_curve
)
GIVEN_CURVE = Unused(
    ("economy.yield_*",),
    "economy.curve gives today's yields, and the study draws no later ones",
    when=lambda setup: (
        getattr(setup.economy, "curve", None) is not None and not getattr(setup.economy, "elapsed_years", 0)
    ),
)
KIND_OF_ECONOMY = Unused(
    ("economy.name", "economy.transition", "economy.cpi_projection"),
    "every economy gives the same central estimates, when it starts from its long-term rates",
    when=lambda setup: (
        not setup.economy.has_curve
        and not any(key.startswith("start_") and rate is not None for key, rate in describe(setup.economy).items())
    ),
)
VIABILITY_TERMS = Unused(
    ("scheme.member_rate", "scheme.multi_employer", "scheme.earlier_values"), "only study=viability tests them"
)
COSTS = Unused(("scheme.costs",), "costs never enter the fund, and only study=continuity sets them against its charges")
CHARGE_IN_THE_RATE = Unused(
    ("scheme.contribution_charge",),
    "the contribution rate is solved to pay for it, and the study does not report that rate",
    when=lambda setup: setup.scheme.contribution_rate is None,
)
FIXED_RATES = Unused(
    ("scheme.review_years",),
    "the design has no accrual rates that move",
    when=lambda setup: not (setup.scheme.has_priced_accrual or "accrue" in setup.scheme.own_rules),
)
UNHELD_STOCK = Unused(
    ("economy.stock_surprise",),
    "neither of the scheme's mixes holds stock",
    when=lambda setup: STOCK not in setup.held_classes and not setup.run.keep_paths,  # Paths give the stock's returns.
)


def _has_no_partners(setup: Setup) -> bool:
    """A file's dependants follow the partners' life table, even if no more are to come."""
    return not setup.scheme.has_dependants and not any(force.is_single for force in setup.members.workforces)


def _tables(setup: Setup) -> list[Mortality]:
    return [table for force in setup.members.workforces for table in (force.mortality, force.partners.mortality)]


def _needs_no_base_year(table: Mortality) -> bool:
    """It gives the years improved up to a known date, or else places a scale that goes by calendar year."""
    if table.projected:
        return False
    if table.current_year is not None:
        return table.elapsed_years is not None
    return not any(
        table.scale_of(given or 0).varies_by_year for given in (table.improvement, table.realised_improvement)
    )


SWITCHED_OFF = (
    COSTS,
    Unused(
        ("horizon",),
        "the last pension is paid by then",
        when=lambda setup: setup.run.horizon is not None and not setup.stops_early,
    ),
    Unused(("members.partner*",), "scheme.dependant_share is 0", when=_has_no_partners),
    Unused(
        ("scheme.largest_cut",), "scheme.cut_years is 1", when=lambda setup: getattr(setup.scheme, "cut_years", 1) == 1
    ),
    Unused(("scheme.pricing",), "there is one type of member", when=lambda setup: len(setup.members.workforces) == 1),
    Unused(
        ("scheme.accrual_rate",),
        "the design promises no rate of accrual and scheme.contribution_rate is given",
        when=lambda setup: not setup.scheme.has_fixed_accrual and setup.scheme.contribution_rate is not None,
    ),
    Unused(
        ("economy.stock_growth",),
        "economy.growth_margin is given",
        when=lambda setup: isinstance(setup.economy, UKCurve) and setup.economy.growth_margin is not None,
    ),
    Unused(
        ("scheme.initial_risky_share", "scheme.final_risky_share", "scheme.taper_*"),
        "collective drawdown follows no glide path",
        when=lambda setup: not setup.scheme.follows_glide_path,
    ),
    UNHELD_STOCK,
    FIXED_RATES,
    Unused(
        ("members.held_rates",),
        "the scheme holds no priced accrual rates between reviews",
        when=lambda setup: not getattr(setup.scheme, "holds_rates", False),
    ),
    Unused(
        ("scheme.pricing",),
        "scheme.equivalence is employer",
        when=lambda setup: setup.scheme.sets_rates_by_employer,
    ),
    Unused(
        ("members.entrants", "members.salary"),
        "members.closure_year is 0",
        when=lambda setup: setup.members.closure_year == 0,
    ),
    Unused(("scheme.commutation_factor",), "members.cash_share is 0", when=lambda setup: not setup.members.cash_share),
    Unused(
        ("scheme.contribution_rate",),
        "every employer has a rate of its own",
        when=lambda setup: all(employer.contribution_rate for employer in setup.members.roster.employers),
    ),
    Unused(
        ("members.retirement_factor",),
        "no member of a file is to retire at an age of their own",
        when=lambda setup: not any(map(setup.population.retires_at_own_age, setup.population.groups)),
    ),
    Unused(
        ("mortality.elapsed_years", "mortality.base_year"),
        "mortality does not improve",
        when=lambda setup: not any(table.improves for table in _tables(setup)),
    ),
    Unused(
        ("mortality.base_year",),
        "the years of improvement are not counted from it, which needs members.date and no mortality.elapsed_years",
        when=lambda setup: all(map(_needs_no_base_year, _tables(setup))),
    ),
    Unused(
        ("mortality.improvement_sheet",),
        "no scale of improvement is read from a file",
        when=lambda setup: not any(table.scale_files for table in _tables(setup)),
    ),
    Unused(("mortality.risk_*",), "mortality.risk is 0", when=lambda setup: setup.population.risk is None),
)
"""Settings that only shape a feature, in any study, and count for nothing while that feature is off."""


def unused_attributes(rules: Sequence[Unused], config: dict[str, Any], defaults: dict[str, Any]) -> dict[str, str]:
    """For a result: every key of its config that these rules cover, and the reason for each that the user changed."""
    given = flattened(config)
    usual = flattened(defaults)
    reasons = {key: rule.reason for rule in reversed(rules) for key in given if rule.covers(key)}
    changed = {key: reasons[key] for key in given if key in reasons and given[key] not in (usual.get(key), None)}
    return {"unused": json.dumps(sorted(reasons)), "no_effect": json.dumps(changed)}
