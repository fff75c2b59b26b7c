"""What designs pay and risk: the blocks that the pages of simulate, compare, targets and model_risk share.

They present the variables of `analysis/summary.py`, once a page's `prepare` has added those that are derived here.
"""

import re
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, KeyFigure, Notes, Summary, Table
from cdcjax.reporting.plots import Fan, Lines
from cdcjax.reporting.selections import of_types
from cdcjax.reporting.variables import has_values
from cdcjax.reporting.view import settings_of

HEADLINES = (
    "contribution_rate",
    "median_lifetime_replacement",
    "mean_lifetime_replacement",
    "cut_frequency",
    "mean_cut",
    "bonus_frequency",
    "mean_bonus",
    "accrual_rate",
    "median_pension_growth",
    "median_lifetime_replacement_earned",
    "mean_lifetime_replacement_earned",
    "pension_falls",
)
BY_HORIZON = ("cut_chance", "cut_depth", "bad_cut_depth", "keep_up_chance")
SWEEP = """
    median_lifetime_replacement_earned median_lifetime_replacement cut_frequency contribution_rate median_pension_growth
    cut_chance
"""
_EARNED = "median_lifetime_replacement_earned"


def prepare(result: xr.Dataset) -> xr.Dataset:
    """Add the chosen generation's pension on the one basis that the report quotes, and mark what outlasts a file.

    That basis is the pension as earned if the career is not a full one, and the coordinate `basis` has words that say
    so. The figures are `median_pension`, `mean_pension`, and the outer deciles `low_pension` and `high_pension`. The
    first two come with their errors, their differences and their values by type. Beside a pension as earned,
    `full_career_pension` is the median when it is scaled. The words `on_average` qualify a contribution rate.
    """
    result = result.drop_dims("path", errors="ignore")  # No block shows them, and they would be copied for each panel.
    if has_values(result, _EARNED):
        basis = ", as earned"
        pensions = _renamed(result, "(median|mean)_lifetime_replacement_earned", r"\1_pension")
        pensions |= _renamed(result, "median_lifetime_replacement", "full_career_pension")
        deciles = result.get("lifetime_replacement_earned")
    else:
        basis = ", scaled to a full career" if _EARNED in result else ""
        pensions = _renamed(result, "(median|mean)_lifetime_replacement", r"\1_pension")
        deciles = result.lifetime_replacement.sel(generation=settings_of(result)["generation"])
    if deciles is not None and (deciles.diff("decile") > 0).any():  # With no risk, they only repeat the median.
        pensions |= {"low_pension": deciles.isel(decile=0).variable, "high_pension": deciles.isel(decile=-1).variable}
    on_average = ", on average over employers" if result.attrs.get("rates_differ") else ""
    result = result.assign(pensions).assign_coords(basis=basis, on_average=on_average)
    if "file_last_year" in result.attrs and settings_of(result)["economy"].get("beyond") != "omit":
        is_late = {name: _last_year_needed(result, name) > result.file_last_year for name in map(str, result)}
        return result.assign({f"{name}_mark": xr.where(late, " †", "") for name, late in is_late.items()})
    return result


def _renamed(result: xr.Dataset, old: str, new: str) -> dict[str, xr.Variable]:
    """Return the variables whose names end in a pattern, and their errors, with that ending replaced."""
    ending = re.compile(f"{old}(?=(_se)?$)")
    return {ending.sub(new, name): result.variables[name] for name in map(str, result) if ending.search(name)}


def _last_year_needed(result: xr.Dataset, name: str) -> Any:
    """Return the last year on which a figure in the findings or the tables depends."""
    retired_years = result.sizes.get("age", 0)
    if "horizon" in result[name].dims:
        return result.horizon
    if re.search("_frequency|mean_cut|mean_bonus", name):
        return result.last_counted_year
    if name.startswith("pensioners_"):
        return retired_years - 1
    is_pension = re.search("lifetime_replacement|_pension|pension_falls|_off_by_generation", name)
    return settings_of(result)["generation"] + retired_years if is_pension else 0


def _beyond_file(result: xr.Dataset) -> dict[str, Any]:
    """List the figures and the horizons that need years after a scenario file's last."""
    last = int(result.file_last_year)
    figures = [name for name in HEADLINES if name in result and _last_year_needed(result, name) > last]
    horizons = [int(year) for year in result.coords.get("horizon", []) if year > last]
    return {"last_year": last, "figures": figures, "horizons": horizons}


def headline(result: xr.Dataset) -> xr.Dataset:
    """Select the chosen generation, and the longest horizon up to ten years for which cuts are known."""
    result = result.sel(generation=settings_of(result)["generation"])
    known = result.cut_chance.dropna("horizon", how="all").horizon.values if "cut_chance" in result else np.empty(0)
    return result.sel(horizon=known[known <= 10][-1]) if known.size else result.drop_dims("horizon", errors="ignore")


def has_like_types(result: xr.Dataset) -> bool:
    """Whether types of member can be set side by side.

    They cannot if employers pay different rates. Types work for different employers, so a gap between them would be
    read as the scheme's doing.
    """
    return "type" in result.dims and not result.attrs.get("rates_differ")


_ONE_DESIGN = """
A pension is an average over retirement, after inflation. In one scenario in ten, that of {{ members }} is under about
{{ low_pension }} of their last salary{{ basis }}, and in another it is over about {{ high_pension }}.

Scaled to a full career, the median would be {{ full_career_pension }}.

{% if cut_chance %}
Where there are cuts within {{ horizon }} years, they total {{ cut_depth }} on average.
{% endif %}
"""
OF_LAST_SALARY = "Of last salary{{ basis }}, for {{ members }}."
_COUNTED = "From {{ 1 | year }} to {{ result.last_counted_year | year }}."
_KEY_FIGURES = [
    KeyFigure("Median pension", "median_pension", OF_LAST_SALARY),
    KeyFigure("Years in which the pension falls", "pension_falls", "In pounds, for {{ members }}."),
    KeyFigure("Chance of a cut", "cut_chance", "At least one, within {{ horizon }} years."),
    KeyFigure("Chance of keeping up with inflation", "keep_up_chance", "Over the next {{ horizon }} years."),
    KeyFigure("Contributions", "contribution_rate", "Of pay{{ on_average }}.", when="replacement"),
    KeyFigure("Mean pension", "mean_pension", OF_LAST_SALARY),
    KeyFigure("Years with a cut", "cut_frequency", _COUNTED),
    KeyFigure("Years with a bonus", "bonus_frequency", _COUNTED),
]
_BY_TYPE = """
{% if result.sizes.type > 1 %}
By type of member, the median pension{{ basis }}{{ "," if basis else "" }} is
{% call(part) listed(result | of_types | each("type")) %}
{{ part.median_pension }} for {{ part | named("type") }}
{% endcall %}.
{% endif %}
"""
ONE_DESIGN = [
    Group([*_KEY_FIGURES, Findings(_ONE_DESIGN)], select=headline, per="scheme"),
    Findings(_BY_TYPE, when=has_like_types, per="scheme"),
]
RUN_OFF = Findings(
    "Nobody contributes, so the fund runs off and no new pensions are earned.",
    when=lambda result: "replacement" not in result,
)
LEFT_OUT = Findings(
    """
    {% if "file_last_year" in result.attrs and settings.economy.get("beyond") == "omit" %}
    The scenario file ends in {{ result.file_last_year | year }}, so figures that need later years are left out. Give a
    longer file, or set economy.beyond=central for later years with no risk.
    {% endif %}

    {% if "stopped_in" in result.attrs %}
    The run stops in {{ result.stopped_in | year }}, so figures that need later years are left out.
    {% endif %}

    {% if result.attrs.get("lacks_service") %}
    The membership file does not give every contributor's service, so those generations' pensions are not scaled to a
    full career. For that, add a column of service, or of date_of_joining with members.date.
    {% endif %}
    """
)
"""It says which figures `analysis/left_out.py` has blanked, and how to get them."""

_ROWS = "scheme variant surprise"
_PENSIONS = {
    "contribution_rate": "Contribution",
    "median_pension": "Median",
    "mean_pension": "Mean",
    "low_pension": "Worst in ten",
    "high_pension": "Best in ten",
    "median_pension_growth": "Real growth a year",
    "pension_falls": "Years it falls in pounds",
    "full_career_pension": "",
}
RESULTS = [
    Table(
        "{% if median_pension.notnull().any() %}Pensions of {{ members }}{{ basis }}{% else %}Cost{% endif %}",
        _PENSIONS,
        rows=_ROWS,
    ),
    Table(
        "Cuts and bonuses from {{ 1 | year }} to {{ result.last_counted_year | year }}",
        "cut_frequency mean_cut bonus_frequency mean_bonus",
        rows=_ROWS,
    ),
    Notes(
        """
        {% if median_pension.notnull().any() %}
        A pension is a share of the last salary, after inflation and averaged over retirement. Its real growth is that
        of the median, from retirement to the last age.
        {% endif %}
        ± is one standard error.

        {% if on_average %}
        Each employer pays its own rate. The contribution here is their average in the first year.
        {% endif %}

        {% if "cut_frequency_mark" in result %}
        † marks a figure that needs years after {{ result.file_last_year | year }}, when the scenario file ends. They
        earn central estimates, with no risk, in the charts too.
        {% endif %}
        """
    ),
]
DETAILS = [
    Table("A trustee's questions", BY_HORIZON, rows="scheme horizon"),
    Table(
        "Pensions by type of member{{ basis }}",
        {"accrual_rate": "", "median_pension": "Median", "mean_pension": "Mean", "full_career_pension": ""},
        rows="scheme type",
        when=has_like_types,
        select=of_types,
    ),
]

FULL_CAREER = "Share of last salary, for a full career"
"""The axis of a chart by generation, which may be on another basis than the findings beside it."""
GENERATIONS = Chart(
    "lifetime_replacement",
    "Pensions by year of retirement",
    [
        Lines("median_by_generation", y=FULL_CAREER, title="Median pension"),
        Lines("mean_by_generation", y=FULL_CAREER, title="Mean pension"),
    ],
    caption="Each generation's lifetime replacement ratio, scaled to a full career.",
    reading="A higher line is a larger pension for each year paid in. The first and last generations may have paid in "
    "for few years, and the last only when young.",
    near_term=True,
)
MORE_CHARTS = [
    Chart(
        "replacement",
        "Pension by age",
        Fan("replacement", per="scheme", y="Share of last salary", log=True),
        caption="The pension that {{ members }} are paid at each age, after inflation.",
        reading="A level line keeps up with inflation. The more the fan widens, the more risk is left in retirement.",
        same_scale=True,
    ),
    Chart(
        "indexation",
        "Increases that the fund can afford",
        Fan("indexation", per="scheme", y="Yearly increase over CPI"),
        caption="The increase over CPI that each year's valuation can afford for life.",
        reading="Cuts take over once pensions are frozen in pounds, and bonuses once the increase is at its cap.",
        same_scale=True,
        near_term=True,
    ),
    Chart(
        "real_increase",
        "Yearly changes in pensions",
        Fan("real_increase", per="scheme"),
        caption="The change in pensions each year, after inflation and with any cut or bonus.",
        reading="Under zero, pensions lose buying power. A spike in the one scenario is a cut or a bonus.",
        same_scale=True,
        near_term=True,
    ),
    Chart(
        "risky_share",
        "Investment in growth assets",
        Fan("risky_share", per="scheme"),
        caption="The fund's share in its growth mix, by year. That is equities, and the rest is in bonds, unless the "
        "assumptions list other mixes.",
        reading="The higher the share, the more the fund moves with the markets.",
        same_scale=True,
        near_term=True,
    ),
    Chart(
        "reserve",
        "The reserve",
        Fan("reserve_share", per="scheme"),
        caption="The reserve at the end of each year, as a share of all the assets before that year's pensions.",
        reading="The reserve belongs to no generation. Members pay for it while it grows, and gain when it is spent.",
        same_scale=True,
    ),
    Chart(
        "by_type",
        "Pensions by type of member",
        Lines("median_by_generation", y=FULL_CAREER, per="scheme"),
        caption="""
            Each type's median lifetime replacement ratio by generation, scaled to a full career.
            {% if result.attrs.get("rates_differ") %}
            Employers pay different rates, so a gap between types also shows who works for which employer.
            {% endif %}
            """,
        reading="A higher line is a larger pension for the same last salary.",
        same_scale=True,
        near_term=True,
        when=lambda result: "type" in result.dims,
        select=of_types,
    ),
]

_FANS = """
    replacement indexation real_increase risky_share reserve_share lifetime_replacement lifetime_replacement_earned
"""
BY_GENERATION = Csv("by_generation", "median_by_generation mean_by_generation", dropna="median_by_generation")
FILES = [
    Csv("summary", HEADLINES),
    BY_GENERATION,
    *(Csv(f"{name}_deciles", name, dropna=True) for name in _FANS.split()),
    Csv("cuts_by_year", "cut_probability bonus_probability", dropna="cut_probability"),
    Csv("early_years", BY_HORIZON, dropna="cut_chance"),
    Csv(
        "by_type_and_generation",
        "type_median_by_generation type_mean_by_generation",
        dropna="type_median_by_generation",
    ),
    Csv("replacement_deciles_by_type", "type_replacement", dropna=True),
    Summary(_beyond_file, at="beyond_file", when=lambda result: "file_last_year" in result.attrs),
]


def summaries(at: str) -> list[Summary]:
    """Put a design's headline figures in the summary at a path, with each type's under them."""
    return [
        Summary(HEADLINES + BY_HORIZON, at=at),
        Summary(HEADLINES, at=at + "/types/{type}", when=lambda result: "type" in result.dims, select=of_types),
    ]
