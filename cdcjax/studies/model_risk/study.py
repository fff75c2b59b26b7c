"""Returns that are not as the fund expects (paper section 8)."""

import dataclasses

import xarray as xr

from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import (
    NAMED_DESIGNS,
    Simulations,
    Simulator,
    named_rivals,
    rival_problems,
    stacked,
    unused_among,
)
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.summary import stack
from cdcjax.analysis.unused import Unused
from cdcjax.parameters import choice, rate, setting, several


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelRisk(Simulations):
    """Stock returns above and below what the fund expects, with the fund managed as before (section 8)."""

    surprises: tuple[float, ...] = setting((-0.01, 0.0, 0.01), several(rate(-0.1, 0.1)), "Surprises in stock growth")
    """The values of `economy.stock_surprise` to try."""
    schemes: tuple[str, ...] = setting(("flat", "dynamic"), several(choice(*NAMED_DESIGNS)), "Designs", unit="design")
    """The designs to run."""

    name = "model_risk"
    omits_later_years = True
    needs = (needs.NO_SURPRISE, needs.CONTRIBUTORS)
    unused = (unused.VIABILITY_TERMS,)

    def unused_settings(self, setup: Setup) -> list[Unused]:
        return unused_among(super().unused_settings(setup), self.schemes, setup)

    def problems(self, setup: Setup) -> list[str]:
        return super().problems(setup) or rival_problems(self.schemes, setup)

    def combine(self, setup: Setup, simulate: Simulator) -> xr.Dataset:
        schemes = named_rivals(setup)

        def world(surprise: float) -> xr.Dataset:
            changed = setup.having(economy=dataclasses.replace(setup.economy, stock_surprise=surprise))
            return stacked(simulate, changed, {name: schemes[name] for name in self.schemes})

        return stack({float(surprise): world(surprise) for surprise in self.surprises}, "surprise")
