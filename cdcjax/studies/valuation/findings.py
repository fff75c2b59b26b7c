"""A valuation's key figures, findings and small print. They hold totals only."""

from cdcjax.reporting.awards import in_words
from cdcjax.reporting.blocks import KeyFigure
from cdcjax.reporting.selections import unprefixed
from cdcjax.reporting.view import settings_of

_INCREASE = """
{% if is_frozen %}
Until a later valuation can afford an increase.
{% else %}
From {{ 1 | year }}. That is {{ increase }} a year with inflation at its long-term rate.
{% endif %}
"""
_ONE_OFF = """
{% if is_spread %}To every pension, in instalments.
{% elif one_off | abs > 1e-9 %}To every pension, in {{ 0 | year }}.
{% else %}No one-off change is needed.
{% endif %}
"""
_TARGET = """
Increases of {{ over_cpi(settings.scheme.target) }} would cost {{ (assets - cost_at_target) | abs | pounds }}
{{ "less" if assets >= cost_at_target else "more" }} than the assets.
"""
KEY_FIGURES = [
    KeyFigure(
        "Last year's increase",
        "yearly_increase",
        "At the last valuation{% if one_off | abs > 1e-9 %}, which gave {{ outcome }}{% endif %}.",
        when="previous_indexation",
        select=lambda result: in_words(unprefixed(result, "previous_")),
    ),
    KeyFigure(
        "{{ \"This year's\" if previous_indexation is known else 'Yearly' }} increase", "yearly_increase", _INCREASE
    ),
    KeyFigure(
        "Cut or bonus", "cut_or_bonus", _ONE_OFF, select=lambda result: result.assign(cut_or_bonus=result.one_off)
    ),
    KeyFigure("Assets", "assets", "For {{ count.sum() }} members."),
    KeyFigure(
        "Cost of the target", "cost_at_target", _TARGET, when=lambda result: settings_of(result)["members"]["assets"]
    ),
]
AWARD = """
{% set rate = over_cpi(indexation) %}
{% if not assets %}
The fund's {{ count.sum() }} members have earned no pension yet, so it has no assets and nothing to balance. Their
statements assume the target, {{ rate }} a year.

To value a scheme that has been running, give its members and its assets. The keys are members.path and members.assets.
{% elif settings.members.assets is none %}
Increases at the target of {{ rate }} a year for the {{ count.sum() }} members need assets of {{ assets }}.

No assets were given, so the fund is taken to have just that. Give members.assets to find its increase.
{% elif one_off > -1e-9 %}
The assets pay for that increase every year for life, and each year's valuation sets it again.
{% if one_off > 1e-9 %}
It is at the cap, so they also pay for the bonus.
{% endif %}
It first applies in {{ 1 | year }}, as today's pensions are taken to include the one for {{ 0 | year }}.
{% else %}
The assets of {{ assets }} cannot
{{ "pay the least increase that the rules allow, %s a year" % rate if increase > 1e-9 else "hold pensions level" }}.
Every pension is cut by {{ one_off | abs | percent }} in all:
{{ "by" if is_spread else "at once," }}
{% call(part) listed(result | each("instalment_year")) %}
{% if part.instalments > 1e-9 %}{{ part.instalments if is_spread }} in {{ part.instalment_year | year }}{% endif %}
{% endcall %}.

{% if increase > 1e-9 %}
{% if indexation > 0 %}
Prices fell in the year just ended, which is deflation.
{% else %}
Inflation in the year just ended was under its long-term rate.
{% endif %}
Only a cut may lower pensions in pounds, so the increase cannot be under {{ rate }}, and the valuation must pay for that
in every later year too. At long-term inflation that is a rise of {{ increase }} a year. Paying for those rises is a
cause of the cut, whatever the assets have earned.
{% elif not is_frozen %}
Apart from that, pensions move by {{ rate }} a year from {{ 1 | year }}. That freezes them in pounds only while
inflation stays at today's rate. At its long-term rate they fall by {{ increase | abs }} a year, and the valuation
counts on that.
{% else %}
Apart from that, pensions are frozen in pounds until a later valuation can afford an increase.
{% if increase < -1e-9 %}
The paper's formula for a freeze leaves a fall of {{ increase | abs }} a year. scheme.exact_floor=true removes it.
{% endif %}
{% endif %}
{% endif %}
"""
COST_OF_TARGET = """
{% if settings.members.assets %}
Increases at the target of {{ over_cpi(settings.scheme.target) }} would cost {{ cost_at_target }}, which is
{{ (assets - cost_at_target) | abs | pounds }} {{ "less" if assets >= cost_at_target else "more" }} than the assets.
{% endif %}
"""
ON_MEDIAN = """
{% set median = result.isel(case=-1) %}
{% if median.case == "on_median" and median.outcome != result.isel(case=0).outcome %}
This counts on mean returns, which are more than the assets earn in the median scenario. So the median increase in later
years is lower. On median returns, the result would be {{ median.outcome }}.
{% endif %}
"""
OTHER_CASES = """
With assets 10% lower, the result would be {{ result.sel(case="assets_down").outcome }}. With returns 0.5 points lower
it would be {{ result.sel(case="returns_down").outcome }}, and with lives a year longer,
{{ result.sel(case="life_expectancy_up").outcome }}.
"""
KEY_TERMS = """
{% set name = "indexation" if all_indexation_by_key_term | abs > 1e-9 else "one_off" %}
{% set changes = result[name ~ "_by_key_term"] %}
With the same assets, yields that were 0.1 of a point higher would move the
{{ "yearly increase" if name == "indexation" else "cut or bonus" }} by {{ result["all_%s_by_key_term" % name] }}. The
part of the curve that matters most is around {{ (changes | abs).idxmax() | int }} years.
"""
DATA = """
{% if left_out %}
Of the file's {{ read }} rows, {{ valued }} {{ "is" if valued == 1 else "are" }} valued and {{ left_out }} left out.
{% else %}
Every row of the file is valued: {{ valued }} in all.
{% endif %}
{% if with_queries %}
There are queries on {{ with_queries }} of them, to be checked before you rely on the result. tables/queries.csv lists
them.
{% endif %}
"""
NOTES = """
{% set scheme = settings.scheme %}
tables/members.csv has each member's share of the assets, and their pension at retirement in today's prices if this
year's increase held for life. It is an illustration and not a promise. Once a pension has started, its transfer_value
is only a share of the assets.
{% if is_spread %}
The pension at retirement has only the instalments of the cut that are made by then, which for a pensioner is the first.
The pension_after_instalment columns give each pension after each one, with no other change.
{% endif %}
{% if "member_retirement_factor" in result %}
For a member with a retirement age of their own, it includes the retirement_factor, which leaves their share of the
assets as it would be at the usual age.
{% endif %}

{% if range_error is known %}
The low, middle and high pensions are those on staying, before any cash, in {{ result.scenarios | plain }} scenarios.
One in ten is under the low one, and one in ten is over the high one. No member's figure has a standard error over
{{ range_error }} of itself.
{% else %}
For a low, a middle and a high pension for each member, from simulation, set study.ranges=true.
{% endif %}

{% if settings.members.path %}
Counts and pensions are totals as read, before any cut or bonus. Pay is that of those who contribute, who are the active
members under their retirement age. The contributions and pensions of {{ 0 | year }} are still to be paid.
{% endif %}

{% if "status_is_merged" in result %}
This report merges or leaves out any total that would reveal the pay or pension of fewer than five people, and rounds
the cash flows by year. So does totals.xlsx, but the other files have every figure and are confidential.
{% endif %}

{% if scheme.dependant_share %}
Shares of assets and cash flows include partners' pensions. The pensions at retirement are the member's own.
Taking cash does not reduce the partner's.
{% endif %}

{% if "move" in result %}
Each change of assumption is made alone, with the strategy as planned. Returns are those expected of both mixes.
CPI moves with nominal returns held. Lives change from the retirement age, partners' too.
{% if "key_term" in result.dims %}
Each part of the curve rises most at its own term, and not at all from the next terms listed. The assets are held as
given, though the fund's bonds would fall in value.
{% endif %}
{% endif %}

{% if "transfer_factor" in result %}
Each factor is for a pension of 1 a year after today's cut or bonus, and leaves the member's share of the assets
unchanged. Cash is for the member's own pension, starting today. A late pension is put off from the retirement age.
tables/factors.csv has every age.
{% endif %}

{% if "member_cash" in result %}
A member's cash is for giving up {{ settings.members.cash_share | percent(0) }} of the pension on staying,
{% if scheme.commutation_factor is none %}
at its share of the assets in the year of retirement.
{% else %}
at the scheme's fixed factor of {{ scheme.commutation_factor }}. The valuation does not reserve for the fund's gain or
loss on that, which later increases share out. So the cash flows have cash at that factor, while its value, the duration
and the single discount rate have it at its share of the assets.
{% endif %}
{% endif %}

{% if "member_unisex_transfer_value" in result %}
Pricing is unisex, so types that retire at one age share their factors, which are the mean over their pensions that have
not started. A member's unisex_transfer_value is on those factors, and share_of_assets and transfer_value are on their
own life table.
{% if "member_cash" in result and scheme.commutation_factor is none %}
Their cash is on the unisex factor. The cash flows here and in projections pay each type what its own pension is worth,
so that cash never moves the increase. Their total differs from that on the unisex factor only as far as the mix who
retire in a year differs from the scheme's.
{% endif %}
{% endif %}
"""
