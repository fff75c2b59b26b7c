"""The illustration's page, which is written for the member."""

import xarray as xr

from cdcjax.reporting.blocks import Chart, Csv, Findings, KeyFigure, Notes, Page, Summary, Table
from cdcjax.reporting.formats import pounds
from cdcjax.reporting.plots import Fan, Lines
from cdcjax.reporting.variables import Variable

_OUTCOMES = {"low": 0.1, "middle": 0.5, "high": 0.9}
"""The chance that an income is under each."""
_OPTIONS = {"cdc": "This scheme", "annuity": "Annuity", "drawdown": "Drawdown"}
_OLDEST_SHOWN = 100
_FEWEST_YEARS_SHOWN = 10
_YEARS_LATER = 20
_AXIS = "A year, in today's pounds"


def _roughly(amount: float) -> str:
    """Three digits are as many as an illustration can claim."""
    return pounds(float(f"{amount:.3g}"))


def _chance(chance: float) -> str:
    return "under 1%" if chance < 0.005 else "over 99%" if 0.995 <= chance < 1 else f"{chance:.0%}"


def _share(fraction: float) -> str:
    return f"{100 * fraction:.3g}%"


def _prepare(result: xr.Dataset) -> xr.Dataset:
    """Add the low, middle and high incomes, by age, in the first year and at a later age, and the middle cash."""
    result = result.assign(first_age=result.age.values[0])
    later_age = _shown(result).age.values[: _YEARS_LATER + 1][-1]
    for error in ("", "_se"):
        for outcome, decile in _OUTCOMES.items():
            income = result[f"income{error}"].sel(decile=decile, drop=True)
            result = result.assign({f"{outcome}_income{error}": income})
            result = result.assign({f"{outcome}_first_income{error}": income.isel(age=0, drop=True)})
            result = result.assign({f"{outcome}_later_income{error}": income.sel(age=later_age, drop=True)})
        if "cash" in result:
            result = result.assign({f"middle_cash{error}": result[f"cash{error}"].sel(decile=0.5, drop=True)})
    first_error = (result.middle_first_income_se / result.middle_first_income).max(skipna=False)
    return result.assign(later_age=later_age, first_error=first_error)


def _shown(result: xr.Dataset) -> xr.Dataset:
    """Leave out the ages that few reach."""
    return result.sel(age=slice(max(_OLDEST_SHOWN, int(result.first_age) + _FEWEST_YEARS_SHOWN)))


def _every(years: int, result: xr.Dataset) -> xr.Dataset:
    """Keep the first age, and the later ones that are a multiple of this."""
    result = _shown(result)
    return result.isel(age=(result.age % years == 0) | (result.age == result.first_age))


def _by_outcome(result: xr.Dataset) -> xr.Dataset:
    """Write each option's three incomes at some ages as one text."""
    result = _every(10, result)
    texts = xr.apply_ufunc(
        lambda low, middle, high: _roughly(middle) + f" ({_roughly(low)} to {_roughly(high)})" * bool(low < high),
        *(result[f"{outcome}_income"] for outcome in _OUTCOMES),
        vectorize=True,
        output_dtypes=[object],
    )
    return result.assign(income_range=texts)


_RANGE = """
A year from age {{ first_age }}, in today's pounds.
{% if low_first_income < high_first_income %}
{{ low_first_income }} if things go badly, and {{ high_first_income }} if they go well.
{% endif %}
"""

_FINDINGS = """
{% set cdc = result.sel(option="cdc") %}
{% set varies = cdc.low_later_income < cdc.high_later_income %}
{% if settings.study.person is none %}
No person was given, so this is an example: someone who joins today at {{ age_today }}, on {{ salary }} a year.
{% endif %}

Nothing here is promised. What you get depends on investments, prices and how long people live. The amounts are before
tax.
{% if varies %}
The main figures are middle outcomes. There is a 1 in 10 chance of doing worse than “badly”, and a 1 in 10 chance of
doing better than “well”.
{% endif %}

This scheme pays you for life, but your pension can go down as well as up.
{% if later_age > first_age %}
By {{ later_age }} it might be {{ cdc.middle_later_income }} a year
{%- if varies %}, or {{ cdc.low_later_income }} if things go badly and {{ cdc.high_later_income }} if they go well
{%- endif %}.
{% endif %}

The same money could buy an annuity instead. Once it starts, an insurer pays it for life, and it rises with prices.

With drawdown you keep the money invested and take an income from it. You can leave what remains to your heirs, but it
can run out.
"""

_NOTES = """
{% set scheme = settings.scheme %}
{% set study = settings.study %}
{% set growth = "equities" if scheme.growth_mix | list == ["stock"] else "the scheme's growth investments" %}
You are {{ age_today }}
{%- if member_type %}, in the group {{ member_type | quoted }}{% endif %}
{%- if member_employer and years_paying %}, and work for {{ member_employer | quoted }}{% endif %}.
{% if years_paying %}
You earn {{ salary }} a year, which grows with wages. You and your employer pay in {{ contribution_rate }} of it, from
age {{ first_paying_age }} to {{ last_paying_age }}.
{% if last_paying_age < first_age - 1 %}
The scheme is then taken to close, or your employer to leave it, so payments into all three stop. What you have built
up stays invested.
{% endif %}
{% else %}
Nothing more is paid in.
{% endif %}
{% if pot %}
Your savings of {{ pot }} go into each of the three. The scheme turns them into a pension of the same value.
{% else %}
Anything that you have built up already is not included.
{% endif %}

All three have the same payments in and the same charges, and meet the same markets.
{% if first_age > age_today %}
For the annuity and for drawdown you save in a pot. It is held in {{ growth }} until ten years before retirement, and
then moves towards safer investments.
{% endif %}
The annuity costs {{ share(study.annuity_charge) }} more than its fair price.

In drawdown {{ share(study.drawdown_risky_share) }} of the pot stays in {{ growth }}.
{% if study.drawdown_rate is none %}
You draw what the scheme would have paid you each year,
{% else %}
You draw {{ share(study.drawdown_rate) }} of it in the first year, and that amount then rises with prices,
{% endif %}
until it runs out.

{% if scheme.dependant_share %}
When you die, the scheme and the annuity go on paying {{ share(scheme.dependant_share) }} of your pension to a partner.
Drawdown pays no such pension.
{% else %}
The scheme and the annuity pay nothing after you die.
{% endif %}
{% if settings.members.early_deaths and first_age > age_today %}
If you die before {{ first_age }}, your savings for the annuity are shared among other savers, so its figures include
your share of theirs.
{% endif %}

{% if "cash" in result %}
In each case you give up {{ share(settings.members.cash_share) }} of your income for cash when you retire. The incomes
shown are what is left.
{% endif %}

{% if first_error %}
The figures come from a sample of {{ result.scenarios | plain }} futures. Another sample would move the middle figures
at {{ first_age }} by about {{ first_error }}.
{% endif %}
"""

_STARTING = "low_first_income middle_first_income high_first_income middle_cash"

PAGE = Page(
    "What would I get?",
    variables={
        "option": Variable("Option", words=_OPTIONS),
        "income": Variable("Yearly income, in today's pounds", "pounds"),
        "cash": Variable("Cash at retirement, in today's pounds", "pounds"),
        "run_out_by_age": Variable("Chance that drawdown has run out", "percent", words=_chance),
        "run_out_chance": Variable("Chance that drawdown runs out in your lifetime", "percent", words=_chance),
        "alive": Variable("Chance of living to that age, once retired", "percent", words=_chance),
        "age_today": Variable("Age today", "years"),
        "salary": Variable("Salary today", "pounds"),
        "pot": Variable("Savings today", "pounds"),
        "contribution_rate": Variable("Contribution rate", "percent", words=_share),
        "years_paying": Variable("Years of contributions", "years"),
        "first_paying_age": Variable("Age at the first contribution", "years"),
        "last_paying_age": Variable("Age at the last contribution", "years"),
        "member_type": Variable("Type of member"),
        "member_employer": Variable("Employer"),
        # These are derived by `_prepare`.
        "first_age": Variable("Age at the first income", "years"),
        "first_error": Variable("Largest error of a middle first income, as a share of it", "percent", 1),
        "low_income": Variable("Low income", "pounds"),
        "middle_income": Variable("Middle income", "pounds"),
        "high_income": Variable("High income", "pounds"),
        "low_first_income": Variable("First income, if things go badly", "pounds", words=_roughly),
        "middle_first_income": Variable("Middle first income", "pounds", words=_roughly),
        "high_first_income": Variable("First income, if things go well", "pounds", words=_roughly),
        "later_age": Variable("A later age", "years"),
        "low_later_income": Variable("Income at that age, if things go badly", "pounds", words=_roughly),
        "middle_later_income": Variable("Middle income at that age", "pounds", words=_roughly),
        "high_later_income": Variable("Income at that age, if things go well", "pounds", words=_roughly),
        "middle_cash": Variable("Middle cash at retirement", "pounds", words=_roughly),
    },
    prepare=_prepare,
    helpers=[_share],
    terms={
        "Annuity": "An income for life that you buy from an insurer with your savings.",
        "Drawdown": "Keeping your savings invested, and taking an income from them for as long as they last.",
        "Today's pounds": "Amounts with future inflation taken out, so that you can compare them with prices now.",
        "Equities": "Shares in companies. They are expected to earn more than bonds, but they can fall a long way.",
    },
    blocks=[
        KeyFigure('{{ result | heading("option") }}', "middle_first_income", _RANGE, per="option"),
        KeyFigure("Chance that drawdown runs out", "run_out_chance", "In your lifetime, once you have retired."),
        Findings(_FINDINGS),
        Table(
            "Your yearly income in today's pounds, and its range",
            "income_range",
            rows="age",
            select=_by_outcome,
        ),
        Table("Cash when you retire, in today's pounds", {"middle_cash": "Middle outcome"}, rows="option"),
        Table("Will drawdown last?", "run_out_by_age alive", rows="age", select=lambda result: _every(5, result)),
        Notes(_NOTES),
        Chart(
            "pension",
            "Your pension from this scheme",
            Fan("income", y=_AXIS),
            select=lambda result: result.sel(option="cdc", age=slice(int(result.later_age))),
            caption="What the scheme might pay you at each age. The line is the middle outcome.",
        ),
        Chart(
            "middle",
            "The three side by side",
            Lines("middle_income", x="age", y=_AXIS),
            select=lambda result: _shown(result).drop_vars("middle_income_se"),
            caption="The middle outcome at each age, from the same payments in.",
        ),
        Chart(
            "income",
            "How far each could vary",
            Fan("income", per="option", y=_AXIS),
            select=_shown,
            caption="The range of your income at each age.",
            same_scale=True,
        ),
        Chart(
            "running_out",
            "Running out, and living longer",
            Lines({"run_out_by_age": "The pot has run out", "alive": "You are alive"}, x="age", y="Chance"),
            select=_shown,
            caption="The chance that the pot can no longer pay in full, and of living to each age once retired.",
        ),
        Csv("income", "low_income middle_income high_income"),
        Csv("running_out", "run_out_by_age alive"),
        Summary(_STARTING, at="options/{option}"),
        Summary("run_out_chance first_age age_today salary pot contribution_rate years_paying"),
    ],
    sweep="middle_first_income run_out_chance",
)
