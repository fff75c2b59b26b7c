"""The example's basis: another actuary can rebuild the valuation from its tables, and its other cases are right."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.optimize import brentq

from cdcjax import load
from command_line import cdcjax, summary

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
ROOT = Path(__file__).parents[2]
EXAMPLE = yaml.safe_load((ROOT / "examples" / "valuation.yaml").read_text())
ASSETS = EXAMPLE["members"]["assets"]


@pytest.fixture(autouse=True)
def example(blank_figures):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)


def valued(keys="", out="run"):
    cdcjax(f"config=valuation.yaml {keys} out={out}")
    return summary(out)


def table(name, index=None):
    return pd.read_csv(f"run/tables/{name}.csv", index_col=index)


def members():
    rows = pd.read_csv("export.csv").query("Status not in ('Deceased', 'Transferred out')")
    born = pd.to_datetime(rows["Date of birth"], dayfirst=True)
    ages = 2025 - born.dt.year - (born.dt.month > 3)
    return zip(rows.Status, rows.Sex.map({"M": "men", "F": "women"}), ages, rows.Pension, strict=True)


def a_year_longer(rates):
    """The death rates, scaled so that those who are 65 today live for a year more."""
    cohort = np.diagonal(rates.loc[65:])[:-1]

    def expectancy(multiple):
        return np.cumprod(1 - multiple * cohort).sum()

    multiple = brentq(lambda multiple: expectancy(multiple) - expectancy(1) - 1, 0.5, 1, xtol=1e-14)
    return pd.DataFrame(np.where(rates == 1, 1, multiple * rates), rates.index)


def affordable(values):
    years = np.arange(values.shape[1])
    return brentq(lambda increase: values.sum(axis=0) @ (1 + increase) ** years - ASSETS, -0.05, 0.05, xtol=1e-14)


def rebuilt(**changes):
    return np.array(list(by_member(**changes)))


def by_member(more_margin=0, changed=lambda rates: rates):
    """By the sheet's method: the value of each member's payments in each year, if they only follow CPI."""
    yearly, lives, strategy = table("yearly_rates"), table("lives", "type"), table("strategy")
    deaths = {
        life: changed(rows.droplevel([0, 1])) for life, rows in table("death_rates", [0, 1, 2]).groupby(level=[0, 1])
    }
    years = np.arange(len(yearly) + 1)

    def alive(kind, life, age, first_death=0):
        rates = deaths[kind, life]
        ages = age + years
        dying = rates.to_numpy()[ages.clip(max=119) - rates.index[0], years.clip(max=rates.shape[1] - 1)]
        return np.append(1, np.cumprod(1 - dying * (ages >= first_death))[:-1])

    for status, kind, age, pension in members():
        terms = lives.loc[kind]
        wait = max(int(terms.retirement_age) - age, 0) * (status in ("Active", "Deferred"))
        if status == "Spouse":
            paid = alive(kind, "dependant", age)
        else:
            member = alive(kind, "member", age, terms.first_death if wait else 0)
            partner = alive(kind, "partner", age - int(terms.partner_age_gap))
            died = np.append(0, -np.diff(member))
            widowed = partner * np.cumsum(died / partner[np.minimum(years, wait)])
            paid = member * (years >= wait) + terms.dependant_share * terms.partnered * widowed
        if "age" in strategy:
            path = strategy[strategy.type == kind]
            margin = np.interp(age + years[:-1], path.age, path.margin)
        else:
            margin = strategy.margin
        real = (
            (1 + yearly.bond_return) * (1 + margin + more_margin) * (1 - yearly.asset_charge) / (1 + yearly.cpi_growth)
        )
        yield pension * paid / np.append(1, np.cumprod(real))


@pytest.mark.parametrize("keys", ["", "scheme.name=dynamic members.early_deaths=true members.cash_share=0.2"])
def test_the_valuation_is_rebuilt_from_its_tables_and_the_membership_file(keys):
    found = valued(keys)
    values = rebuilt()
    years = np.arange(values.shape[1])
    increase = affordable(values)
    assert found["indexation"] == pytest.approx(increase, abs=1e-10)
    assert found["cost_at_target"] == pytest.approx(values.sum(), rel=1e-9)
    shares = table("members").query("count > 0").share_of_assets
    np.testing.assert_allclose(shares, values @ (1 + increase) ** years, rtol=1e-8)
    discounts = np.append(1, np.cumprod(1 / (1 + table("yearly_rates").discount_rate)))
    assert table("cash_flows").total @ discounts == pytest.approx(ASSETS, rel=1e-9)


def test_the_other_cases_are_valuations_on_those_assumptions():
    found = valued()
    # The mixes' margins, worked from the example's settings.
    economy, weights = EXAMPLE["economy"], EXAMPLE["scheme"]["growth_mix"]
    classes = {"stock": {"margin": economy["growth_margin"], "volatility": 0.153}, **economy["assets"]}
    spread = {name: weight * classes[name]["volatility"] for name, weight in weights.items()}
    pairs = [(a, b, value) for a, row in economy["asset_correlations"].items() for b, value in row.items()]
    variance = sum(part**2 for part in spread.values())
    variance += sum(2 * value * spread.get(a, 0) * spread.get(b, 0) for a, b, value in pairs)
    mean = sum(weight * classes[name]["margin"] for name, weight in weights.items())
    growth = found["mixes"]["growth_mix"]
    assert growth["mean_margin"] == pytest.approx(mean, rel=1e-9)
    assert growth["median_margin"] == pytest.approx((1 + mean) * np.exp(-variance / 2) - 1, rel=1e-9)

    median = valued("economy.central_estimate=median", "median")
    assert found["on_median_indexation"] == pytest.approx(median["indexation"], abs=1e-10)
    assert median["mixes"]["growth_mix"]["mean_margin"] == pytest.approx(mean, rel=1e-9)

    # Half a point on the long-term return of 4.36% on bonds, and on every other, is this much more margin.
    moved = {name: case["up"]["indexation"] for name, case in found["sensitivities"].items()}
    assert moved["returns"] == pytest.approx(affordable(rebuilt(more_margin=0.005 / 1.0436)), abs=1e-10)
    assert moved["life_expectancy"] == pytest.approx(affordable(rebuilt(changed=a_year_longer)), abs=1e-9)

    # A cohort's life expectancy is the area under its survivors, along a diagonal of the death rates.
    rates = table("death_rates", [0, 1, 2]).sort_index().loc[("men", "member")].loc[65:].to_numpy()
    for years in (0, 20):
        whole_years = np.cumprod(1 - np.diagonal(rates, years)).sum()
        assert found["cohort_life_expectancy"]["men"]["member"][str(years)] == pytest.approx(whole_years + 0.5)


def test_the_manuals_scheme_is_the_example_and_gives_the_figures_that_it_quotes():
    page = (ROOT / "docs" / "guides" / "your-scheme.md").read_text("utf-8")
    expected = valued()["indexation"]
    Path("scheme.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    for study, out in {"valuation": "valuation", "simulate": "outlook", "continuity": "continuity"}.items():
        cdcjax(f"config=scheme.yaml study={study} scenarios=100 out={out}")
    money = table("members", "id").loc["M1001", ["share_of_assets", "pension_if_leaving", "pension_if_staying"]]
    quoted = [f"CPI + {expected:.2%}", *(f"£{amount:,.0f}" for amount in money)]
    assert [figure for figure in quoted if figure not in page] == []
    assert summary("valuation")["indexation"] == pytest.approx(expected, abs=1e-12)
    assert summary("valuation")["warnings"] == []
    assert load("outlook").example_indexation[0] == pytest.approx(expected, abs=1e-10)
    assert summary("continuity")["courses"]["wound_up"]["assets"] == ASSETS - EXAMPLE["scheme"]["costs"]["wind_up"]
