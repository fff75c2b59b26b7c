"""Several schemes on the same scenarios."""

import dataclasses

import xarray as xr

from cdcjax.analysis.left_out import with_known_service
from cdcjax.analysis.of_designs import OfDesigns, papers_designs, with_terms
from cdcjax.analysis.rivals import Simulator, stacked
from cdcjax.analysis.setup import Model, Setup
from cdcjax.analysis.simulation import Panel, exact_unless_random, stack
from cdcjax.analysis.unused import VIABILITY_TERMS
from cdcjax.studies.compare.leads import Shortfalls, leads
from cdcjax.studies.compare.pairs import Differences, Gains, exact_differences


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compare(OfDesigns):
    """Your own designs, or the paper's six, on the same scenarios: who gains, and at what risk."""

    name = "compare"
    omits_later_years = True
    unused = (VIABILITY_TERMS,)

    def combine(self, setup: Setup, simulate: Simulator) -> xr.Dataset:
        """The paper's six without their differences, which need every design's scenarios at once."""
        return with_terms(stacked(simulate, setup, schemes := papers_designs(setup)), schemes)

    def compared(self, setups: dict[str, Setup], models: list[Model]) -> xr.Dataset:
        labels = list(setups)
        each = list(setups.values())
        panel = Panel(each, models, lambda place: self.about(labels[place]))
        gains = {place: Gains(each[place], each[0]) for place in range(1, len(each)) if self.designs}
        ranks_generations = not self.designs and each[0].population.contributing_years > 0
        shortfalls = Shortfalls(each[0].errors)
        for outcomes in panel.run():
            if ranks_generations:
                shortfalls.add(outcomes)
            for place, gain in gains.items():
                gain.add(outcomes[place], outcomes[0])
        results = panel.datasets()
        differences = Differences(panel.summaries[0], each[0].errors)
        paired = {
            labels[place]: xr.merge(
                [
                    differences.of(panel.summaries[place]),
                    exact_differences(results[place], results[0]),
                    gains[place].dataset() if gains else xr.Dataset(),
                ],
                join="outer",
                compat="no_conflicts",
            )
            for place in range(1, len(each))
        }
        result = stack(dict(zip(labels, results, strict=True)), "scheme")
        if not paired:
            return with_known_service(result, each)
        estimates = {label: summary.estimates() for label, summary in zip(labels, panel.summaries, strict=True)}
        additions = [stack(paired, "scheme"), leads(estimates, each[0].errors)]
        if ranks_generations:
            additions.append(shortfalls.dataset(result))
        for addition in additions:
            result = result.assign(exact_unless_random(addition, each[0]).reindex_like(result))
        return with_known_service(result, each)
