"""One scheme in the real world."""

import dataclasses
import json

import xarray as xr

from cdcjax.analysis.setup import Setup, build
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import simulations
from cdcjax.analysis.unused import VIABILITY_TERMS
from cdcjax.economies.file import FileEconomy
from cdcjax.parameters import setting, whole
from cdcjax.studies.simulate.restart import restart


@dataclasses.dataclass(frozen=True, kw_only=True)
class Simulate(Study):
    """One design: fans of its increases and pensions, and headline estimates (paper section 5)."""

    members_year: int | None = setting(None, whole(1, 300, optional=True), unit="years")
    """The year in which to write out the fund, [to restart from](members.md#restarting-a-run). Null writes none."""

    name = "simulate"
    omits_later_years = True
    unused = (VIABILITY_TERMS,)

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup)
        if found or self.members_year is None:
            return found
        if not setup.scheme.has_shared_fund:
            found.append(
                f"study.members_year saves a shared fund, and scheme={setup.scheme.name} has only pots. Choose a "
                "collective scheme, or leave it null."
            )
        if {"increase", "initial_state", "next_state"} & set(setup.scheme.own_rules):
            found.append(
                "A restart values the fund afresh and saves no state of a rule's own, so it cannot follow your "
                "increase or next_state. Leave study.members_year null."
            )
        holds_rates = getattr(setup.scheme, "review_years", 1) > 1
        if setup.population.has_employers or setup.population.has_options or holds_rates:
            found.append(
                "A restart cannot carry employers, transfers, cash or held accrual rates. Leave study.members_year "
                "null."
            )
        if len(setup.population.types) < len(setup.population.groups) or setup.population.run_off:
            found.append(
                "A restart cannot carry a membership file's early pensioners, dependants or own retirement ages, or a "
                "fund with no entrants. Leave study.members_year null."
            )
        if self.members_year > (last := setup.members.closure_year - 2):
            found.append(f"A restarted fund needs two years of contributions. Give study.members_year up to {last}.")
        economy = setup.economy
        if isinstance(economy, FileEconomy) and economy.beyond != "central" and self.members_year > economy.last_year:
            found.append(economy.too_short(self.members_year))
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        (result,) = simulations([setup])
        if self.members_year is None:
            return result
        exact = setup.having(precision="float64")
        return result.assign_attrs(restart=json.dumps(restart(build(exact), exact, self.members_year)))
