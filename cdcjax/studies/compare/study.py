"""Several schemes on the same scenarios."""

import dataclasses

import xarray as xr

from cdcjax.analysis.designs import OfDesigns, Simulator, papers_designs, stacked, with_terms
from cdcjax.analysis.left_out import with_known_service
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.summary import stack, summarise
from cdcjax.analysis.unused import VIABILITY_TERMS
from cdcjax.engine.simulate import Model
from cdcjax.studies.compare.leads import leads, shortfalls
from cdcjax.studies.compare.pairs import GAINS, against_base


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
        summaries = summarise(each, models, GAINS if self.designs else None, lambda place: self.about(labels[place]))
        result = stack({label: summary.dataset for label, summary in zip(labels, summaries, strict=True)}, "scheme")
        if len(each) == 1:
            return with_known_service(result, each)
        paired = {
            labels[place]: against_base(summaries[place], summaries[0], each[place], each[0])
            for place in range(1, len(each))
        }
        estimates = {label: summary.estimates for label, summary in zip(labels, summaries, strict=True)}
        additions = [stack(paired, "scheme"), leads(estimates)]
        if not self.designs and each[0].population.contributing_years:
            additions.append(shortfalls([summary.first_lifetimes for summary in summaries], result, each[0].sampling))
        for addition in additions:
            result = result.assign(addition.reindex_like(result))
        return with_known_service(result, each)
