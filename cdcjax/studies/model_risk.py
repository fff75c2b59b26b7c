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
from cdcjax.economies.assets import STOCK
from cdcjax.parameters import choice, comparable, rate, setting, several
from cdcjax.reporting import outcomes
from cdcjax.reporting.blocks import Chart, Csv, Findings, Page, Summary
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.variables import Variable

_HOLDS_STOCK = needs.need(
    "Stock in a mix",
    "A `scheme.growth_mix` and a `scheme.matching_mix` with no stock",
    lambda setup: (
        not comparable(setup.scheme, "growth_mix", "matching_mix")
        or any(mix.get(STOCK) for mix in (setup.scheme.growth_mix, setup.scheme.matching_mix))
    ),
    "study={study} surprises the fund with the stock's growth alone, and neither of the scheme's mixes holds stock. "
    "For other classes' returns, use study=stress, with a series such as property_return.",
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelRisk(Simulations):
    """Stock returns above and below what the fund expects, with the fund managed as before (section 8)."""

    surprises: tuple[float, ...] = setting((-0.01, 0.0, 0.01), several(rate(-0.1, 0.1)), "Surprises in stock growth")
    """The values of `economy.stock_surprise` to try."""
    schemes: tuple[str, ...] = setting(("flat", "dynamic"), several(choice(*NAMED_DESIGNS)), "Designs", unit="design")
    """The designs to run."""

    name = "model_risk"
    omits_later_years = True
    needs = (needs.NO_SURPRISE, needs.CONTRIBUTORS, _HOLDS_STOCK)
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


def _surprise_in_words(surprise: float) -> str:
    points = f"{100 * abs(surprise):g} point{'' if abs(surprise) == 0.01 else 's'}"
    return f"Stock grows {points} {'faster' if surprise > 0 else 'slower'}" if surprise else "Stock grows as expected"


_FINDINGS = """
{% set worlds = result.sortby("surprise") | each("surprise") %}
Under {{ result | named("scheme") }}, the median pension of {{ members }}, as a share of their last
salary{{ basis }}, is
{% call(part) listed(worlds) %}{{ part.median_pension }} if {{ part | named("surprise") }}{% endcall %}.
{% if cut_frequency.notnull().all() %}
In the same order, {{ worlds | map(attribute="cut_frequency") | listing }} of years have a cut.
{% endif %}
"""
_WHAT_MOVES = """
The points apply to the stock's growth in every year, and the fund never learns of them.
{% if settings.economy.get("assets") %}
The other asset classes earn what the fund expects of them, so these figures leave out any error in their margins. Stock
is {{ settings.scheme.growth_mix.get("stock", 0) | percent(0) }} of the growth mix.
{% endif %}
"""
PAGE = Page(
    "Model risk",
    variables={"surprise": Variable("Stock growth less what the fund expects", "percent", words=_surprise_in_words)},
    prepare=outcomes.prepare,
    blocks=[
        Findings(_FINDINGS, per="scheme"),
        Findings(_WHAT_MOVES),
        outcomes.LEFT_OUT,
        *outcomes.RESULTS,
        Chart(
            "model_risk",
            "Pensions when returns surprise",
            Lines("median_by_generation", y=outcomes.FULL_CAREER, per="surprise"),
            caption="Each generation's median lifetime replacement ratio, scaled to a full career, if the stock's "
            "yearly growth is not what the fund expects.",
            reading="The panels share a scale, so compare a generation's height across them.",
            same_scale=True,
            near_term=True,
        ),
        Csv("summary", outcomes.HEADLINES),
        outcomes.BY_GENERATION,
        Summary(outcomes.HEADLINES, at="surprises/{surprise:g}/{scheme}"),
    ],
    sweep=outcomes.SWEEP,
)
