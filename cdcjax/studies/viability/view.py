"""The view of `viability`."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, INTERVALS, Chart, band, each, in_view, label, pen
from cdcjax.reporting.formats import first_few, listing, percent, quoted
from cdcjax.reporting.horizon import near_term
from cdcjax.reporting.law import LOWEST_CAP, MOST_ON_CONTRIBUTIONS, TRANSFER_VALUE, cap_notes, charge_cap, charge_notes
from cdcjax.reporting.outcomes.beyond import left_out
from cdcjax.reporting.view import View, by_label, estimates, settings_of, shown, table, year_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROUNDING = 1e-9
"""A margin fails only if it is further under zero than this."""
_OWN_MONEY = "The least value of five years' accrual, as a share of pay", "At least the members' own {member}"
_TESTS = {
    "gateway_1": ("Increase over CPI that the first ten years can afford", "At least 0%"),
    "gateway_2": _OWN_MONEY,
    "live_running_1": _OWN_MONEY,
    "live_running_2": ("Five-year average value of accrual, over contributions", "50% to 200%"),
    "actuarial_equivalence": ("Largest gap between accrual and contributions after charges", "At most {tolerance}"),
    "equivalence_before_charges": ("Largest gap between accrual and whole contributions", "At most {tolerance}"),
    "cap_on_increases": ("Margin over CPI above which an increase is a one-off", "At least 2%"),
    "charge_cap": ("Charge on {charged}", "At most {charge_cap}"),
    "one_section": ("Accrual rates, contribution rates and pension ages", "The same for all"),
}
_TODAY_ONLY = "equivalence_before_charges", "cap_on_increases", "charge_cap", "one_section"
_RESULTS = {True: "Pass", False: "FAIL", None: "Not tested"}


def _words(test: str) -> str:
    return test.replace("live_", "live-").replace("_", " ").capitalize()


def _passed(test: xr.Dataset) -> bool | None:
    return None if test.passed.isnull() else bool(test.passed)


def view(result: xr.Dataset) -> View:
    result = result.dropna("year", subset=["any_failure_by"])
    settings = settings_of(result)
    tests = dict(each(result, "test"))
    limits = {"member": percent(result.member_rate), "tolerance": percent(settings["study"]["tolerance"])}
    cap = charge_cap(settings["scheme"]["contribution_charge"])
    limits["charged"] = "assets, a year" if cap else "contributions"
    limits["charge_cap"] = percent(cap or MOST_ON_CONTRIBUTIONS)
    rows = {
        _words(name): {
            "Result": _RESULTS[_passed(test)],
            "Value": percent(test.value),
            "Limit": _TESTS[name][1].format(**limits),
            "Margin": f"{round(100 * float(test.margin), 2) + 0:+.2f} points" if test.margin.notnull() else "-",
            "Measure": _TESTS[name][0].format(**limits),
        }
        for name, test in tests.items()
    }
    later = {
        year_name(result, year).capitalize(): {
            _words(name): percent(part.failure_probability, part.failure_probability_se)
            for name, part in each(result.sel(year=year), "live_test")
        }
        | {"Any failure so far": percent(result.any_failure_by.sel(year=year), result.any_failure_by_se.sel(year=year))}
        for year in (1, 5, 10, 20, 50)
        if year in result.year
    }

    def panel(axes: "Axes") -> None:
        for place, (name, part) in enumerate(each(result, "live_test")):
            band(axes, part.failure_probability, part.failure_probability_se, _words(name), pen(place))
        band(axes, result.any_failure_by, result.any_failure_by_se, "Any failure so far", pen(4))
        label(axes, "Year", "Chance of failing")
        top = min(max(1.1 * float(in_view(axes, result.any_failure_by).max()), 0.1), 1.02)
        axes.set_ylim(-0.02 * top, top)
        axes.legend()

    summary = {
        "tests": {
            name: {"passed": _passed(test), **estimates(test, ["value", "margin"])} for name, test in tests.items()
        },
        **{name: by_label(result[name]) for name in ("failure_probability", "failure_probability_se")},
        **estimates(result, ["contribution_rate", "member_rate", "member_gap", "employer_gap"]),
    }
    tables = {
        "tests": table(result, ["passed", "value", "margin"], percent=["value", "margin"]),
        "by_year": table(result, ["failure_probability", "any_failure_by"], percent=True),
    }
    if "employer" in result.dims:
        summary["failing_employers"] = {name: _failing(test) for name, test in tests.items() if _failing(test)}
        tables["employers"] = table(result, ["employer_value", "employer_margin"], percent=True).dropna()
    chart = Chart(
        "failure",
        "The chance that each year's valuation fails a test, if the scheme's terms never change.",
        [panel],
        title="The chance of failing, by year",
        reading=f"A test's line is for that year alone. Any failure so far counts every year until then. {INTERVALS}",
    )
    return View(
        f"Viability: {DESIGNS[settings['scheme']['name']]}",
        summary,
        {"Today": pd.DataFrame(rows, dtype=object).T, "Chance of failing later": pd.DataFrame(later, dtype=object).T},
        tables,
        [near_term(chart, result)],
        _notes(result),
        wordy=("Today",),
        findings=_findings(result, rows),
        terms={
            "Gateway": "A test that a scheme must pass to be authorised.",
            "Live-running": "A test that a scheme must pass at each year's valuation.",
        },
    )


def _failing(test: xr.Dataset) -> list[str]:
    """The employers that fail one of today's tests, from the worst."""
    if "employer_margin" not in test:
        return []
    margins = test.employer_margin.to_series().sort_values(kind="stable")
    return margins.index[margins < -ROUNDING].tolist()


def _for_employers(test: xr.Dataset) -> str:
    names = _failing(test)
    return f", for {first_few(list(map(quoted, names)))}" if names else ""


def _findings(result: xr.Dataset, rows: dict[str, dict[str, str]]) -> list[str]:
    failed = {name: row for name, row in rows.items() if row["Result"] == _RESULTS[False]}
    tested = int(result.passed.count())
    today = f"Today the scheme passes {tested - len(failed) if failed else 'all'} of the {tested} tests that were made."
    if result.passed.sel(test="gateway_1").isnull():
        today += (
            " Gateway 1 is not tested. Accrual is priced at scheme.target, so the increase that it can afford is that "
            "target whatever the contributions and returns. The chance of keeping up with CPI is in study=simulate."
        )
    employers = {_words(name): _for_employers(test) for name, test in each(result, "test")}
    reasons = [
        f"It fails {name}{employers[name]}. {row['Measure']}: {row['Value']}. The limit: {row['Limit'].lower()}."
        for name, row in failed.items()
        if name not in ("One section", "Charge cap")
    ]
    if terms := result.attrs.get("differing_terms"):
        reasons.append(
            f"It fails One section, as members have different {terms}. A single-employer scheme must keep those in "
            "separate sections, each with its own assets (Pension Schemes Act 2021 section 3; SI 2022/255 regulation "
            "4). Run each section alone, or set scheme.multi_employer=true if the employers are not connected."
        )
    years = sorted({min(10, last := int(result.year[-1])), last})
    chances = [f"{shown(result.sel(year=year), 'any_failure_by')} by {year_name(result, year)}" for year in years]
    later = f"If its terms never change, the chance of failing a later test is {listing(chances)}."
    if not_repeated := [name for name in map(_words, _TODAY_ONLY) if name in failed]:
        later += f" That leaves out {listing(not_repeated)}, which only today's tests include."
    scheme = settings_of(result)["scheme"]
    if scheme["multi_employer"] and scheme.get("review_years", 1) > 1:
        later += (
            " It counts each year in which held accrual rates have drifted past the tolerance, though the law asks for "
            "equivalence only over the period for which they are set."
        )
    # A result that was saved before the cap was tested must not seem to pass with one that is too low.
    cap = cap_notes(scheme) if _has_unlawful_cap(scheme) else []
    return [today, *reasons, *cap, *charge_notes(scheme), later, *left_out(result)]


def _has_unlawful_cap(scheme: dict[str, Any]) -> bool:
    return scheme["multi_employer"] and scheme["cap"] is not None and scheme["cap"] < LOWEST_CAP


def _notes(result: xr.Dataset) -> list[str]:
    settings = settings_of(result)
    scheme = settings["scheme"]
    notes = [
        "These checks are a modelling aid, not a viability certificate. ± is one standard error.",
        f"The central estimate of stock returns is their {settings['economy']['central_estimate']}. The regulations do "
        "not say whether it is a mean or a median.",
    ]
    if "employer" in result.dims:
        notes.append(
            "A test's value and limit are those of the employer that is nearest to failing, or furthest past. "
            "tables/employers.csv has every employer that contributes today. One that joins later counts in the "
            "chances of failing. Members pay the whole contribution where neither their employer nor the scheme gives "
            "a member_rate."
        )
    elif scheme["member_rate"] is None:
        notes.append("Members are taken to pay the whole contribution. Set scheme.member_rate to their own part.")
    notes.append(
        "Salary sacrifice counts as members' own money (SI 2022/255 regulation 11(6) and (7); SI 2025/1313 regulation "
        "34(6) and (7)), so a member_rate must include it, though the employer pays it over."
    )
    if scheme["multi_employer"]:
        notes += _equivalence_notes(result)
    if not _has_unlawful_cap(scheme):
        notes += cap_notes(scheme)
    return [*notes, f"{TRANSFER_VALUE} For each member's share, use study=valuation."]


def _equivalence_notes(result: xr.Dataset) -> list[str]:
    notes = [
        "Regulation 40(5) of SI 2025/1313 asks that accrual is worth the contributions made into the scheme. It states "
        "no tolerance and no allowance for charges. Actuarial equivalence here takes any charge off contributions "
        "first, and equivalence before charges does not. Both value one year's accrual at returns after any charge "
        "on assets."
    ]
    if "member_gap" in result:
        notes.append(
            "Equivalence may hold for each member or for each employer, so the smaller gap counts. After charges it "
            f"is {percent(result.member_gap)} by member and {percent(result.employer_gap)} by employer."
        )
    if "employer" not in result.dims and settings_of(result)["scheme"].get("equivalence") != "employer":
        notes[-1] += " With no members.employers, each type of member stands for an employer."
    return notes
