"""Employers, held accrual rates, transfers and cash, against a reference that counts each employer's heads."""

import csv
import dataclasses
import functools

import jax
import numpy as np
import pytest

import cdcjax
import literal
from cdcjax.studies.registry import view_of
from employers_head_count import Fund, Row
from small_schemes import GLIDE, MEN, SURPRISING, WOMEN, WORKFORCE, package_parts, two_types

# These funds draw cautions that have no bearing here, such as that the file gives no service.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
slow = pytest.mark.slow
MARKETS = [literal.random_market(seed, 40) for seed in range(4)]
MONEY = ("assets", "liabilities", "contributions", "pensions", "transfers", "cash")

SHOP = {
    "contribution_rate": 0.06,
    "entrants": 12,
    "types": {"men": 1, "women": 3},
    "salary": 18_000,
    "entry_age": 73,
    "leaver_rate": {73: 0.3, 78: 0.1},
}
EMPLOYERS = {
    "shop": SHOP | {"leaves": 7},
    # Its workforce has the shop's shape, but its size, rate and last year differ.
    "kiosk": SHOP | {"contribution_rate": 0.11, "entrants": 3},
    # It pays the scheme's rate, and its members have their types' ages, pay scales and leavers.
    "works": {"entrants": 6, "types": {"men": 4, "women": 1}, "salary": 26_000, "workforce_growth": -0.04},
    "college": {
        "contribution_rate": 0.14,
        "joins": 4,
        "leaves": 11,
        "entrants": 5,
        "types": {"men": 1, "women": 1},
        "salary": 35_000,
        "entry_age": 77,
        "salary_scale": {77: 1.0, 81: 1.5},
        "workforce_growth": 0.06,
    },
}
# The kiosk has no rows, and the college's rows are the workforce that it brings in year 4.
ROWS = (
    Row("shop", "men", 73, 9, 17_000, 0),
    Row("shop", "men", 76, 20, 21_000, 700),
    Row("shop", "women", 76, 14, 19_000, 400),
    Row("shop", "women", 79, 6, 0, 900),
    Row("shop", "women", 84, 11, 0, 1_800),
    Row("works", "men", 76, 5, 40_000, 1_300),
    Row("works", "men", 80, 12, 30_000, 2_500),
    Row("works", "men", 81, 25, 0, 2_800),
    Row("works", "women", 81, 4, 28_000, 2_200),
    Row("college", "men", 78, 7, 41_000, 0),
    Row("college", "women", 80, 10, 45_000, 0),
)
# An early pensioner, and members who retire before and after the usual age.
OWN_AGES = (
    Row("works", "men", 78, 6, 0, 1_500, retirement_age=78),
    Row("works", "men", 76, 8, 33_000, 1_000, retirement_age=79),
    Row("shop", "women", 80, 5, 22_000, 1_400, retirement_age=84),
)

TYPES = two_types(SURPRISING, {"scale": 1.1, "realised_scale": 1.3})
MEMBERS = TYPES | {"employers": EMPLOYERS}
OPTIONS = {"transfer_rate": {74: 0.02, 80: 0.12}, "cash_share": 0.25}
FLAT = GLIDE | {"contribution_rate": 0.09, "accrual_rate": 1 / 45}
DYNAMIC = {"contribution_rate": 0.09, "risky_shares": (0.9, 0.8, 0.85, 0.6), "cap": 0.02}
BY_MEMBER = DYNAMIC | {"review_years": 3}
BY_EMPLOYER = BY_MEMBER | {"equivalence": "employer"}
PARTNERS_AND_CHARGES = {"dependant_share": 0.5, "asset_charge": 0.006, "contribution_charge": 0.03}
FIXED_FACTOR = {"commutation_factor": 4.0}
SPREAD_CUTS = {"cut_years": 3, "largest_cut": 0.03}
ASSETS = {"assets": 900_000}

CASES = {
    "by member": Fund("dynamic", BY_MEMBER, MEMBERS | OPTIONS),
    "flat, with a fixed factor": Fund("flat", FLAT | FIXED_FACTOR, MEMBERS | OPTIONS),
    "by employer": Fund("dynamic", BY_EMPLOYER, MEMBERS),
    "by employer, from a file, with partners and charges": Fund(
        "dynamic", BY_EMPLOYER | PARTNERS_AND_CHARGES, MEMBERS | OPTIONS | ASSETS, ROWS
    ),
    "flat, from a file, with partners, charges and spread cuts": Fund(
        "flat", FLAT | PARTNERS_AND_CHARGES | SPREAD_CUTS, MEMBERS | OPTIONS, ROWS
    ),
    "by member, from a file with own retirement ages, with a fixed factor": Fund(
        "dynamic",
        BY_MEMBER | FIXED_FACTOR,
        MEMBERS | OPTIONS | ASSETS | {"early_deaths": False, "retirement_factor": "none"},
        ROWS + OWN_AGES,
    ),
}
NAMES = list(CASES)

# A fund of one type, whose deaths are as expected, compiles sooner.
MEN_ONLY = WORKFORCE | {"types": {"men": {"mortality": {"table": MEN}}}}
MENS_EMPLOYERS = {name: terms | {"types": {"men": 1}} for name, terms in EMPLOYERS.items()}
MENS_ROWS = tuple(row for row in ROWS if row.type == "men")


def with_quick(names, quick):
    """The names as parameters, of which all but the first `quick` are slow."""
    return [pytest.param(name, marks=[slow] * (place >= quick)) for place, name in enumerate(names)]


@functools.cache
def reference_paths(name):
    return [CASES[name].run(market) for market in MARKETS]


def write_rows(fund, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["employer", "type", "age", "count", "salary", "accrued_pension", "retirement_age", "status"])
        for row in fund.rows:
            if row.age >= fund.staff(row.employer, row.type, row.retirement_age).retirement_age:
                writer.writerow([*row._replace(retirement_age=None), "pensioner"])
            else:
                writer.writerow([*row, "active" if row.salary else "deferred"])
    return path


def parts_of(fund, folder, markets=MARKETS):
    """The package's scheme, economy and members for a reference, replaying these markets."""
    as_given = dataclasses.replace(fund.single, scheme=fund.scheme, members=fund.members)
    scheme, economy, members = package_parts(as_given, markets, folder)
    start = cdcjax.read_members(write_rows(fund, folder / "members.csv")) if fund.rows else None
    # The reference's partners follow the member's own table, and not the other sex's.
    types = {name: dataclasses.replace(kind, partner_mortality=kind.mortality) for name, kind in members.types.items()}
    return scheme, economy, dataclasses.replace(members, start=start, types=types)


def projected(scheme, economy, members):
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(economy, members, scenarios=len(MARKETS), scheme=scheme)
        result = jax.device_get(cdcjax.project(scheme, economy, members, shocks, generation=4, cash_flows=True))
    assert result.converged.all()
    return result


# Whole paths.


def assert_same_paths(result, runs):
    for path, expected in enumerate(runs):
        years = len(expected["assets"])
        np.testing.assert_allclose(result.indexation[path, :years], expected["indexation"], rtol=0, atol=1e-9)
        np.testing.assert_allclose(result.bonus[path, :years], expected["bonus"], rtol=1e-9)
        for name in MONEY:
            if not hasattr(result, name):
                assert not expected[name].any()
                continue
            # The last assets are a difference of large sums, and are zero but for rounding.
            rounding = 1e-14 * expected["assets"].max()
            actual = getattr(result, name)[path]
            padded = np.pad(expected[name], (0, len(actual) - years))
            np.testing.assert_allclose(actual, padded, rtol=1e-9, atol=rounding, err_msg=name)


@pytest.mark.parametrize("name", with_quick(NAMES, 1))
def test_whole_paths(name, tmp_path):
    fund, runs = CASES[name], reference_paths(name)
    assert_same_paths(projected(*parts_of(fund, tmp_path)), runs)
    assert min(run["bonus"][: TYPES["closure_year"]].min() for run in runs) < 0.99, "cuts should be exercised"
    if fund.rules.cut_years > 1:
        assert min(run["planned"].min() for run in runs) < 0.99, "spread cuts should be exercised"


# The study, on the valuation's basis.

PERIOD, TOLERANCE = 9, 0.17


@pytest.mark.parametrize("name", with_quick(NAMES[:4], 1))
def test_the_study_gives_each_employers_accounts(name, tmp_path):
    fund, runs = CASES[name], reference_paths(name)
    parts = parts_of(fund, tmp_path)
    result = cdcjax.run("employers", *parts, scenarios=len(MARKETS), period=PERIOD, tolerance=TOLERANCE)
    assert list(result.employer) == list(EMPLOYERS)
    paid, value = (np.array([run[f"employer_{key}"] for run in runs]) for key in ("contributions", "accrual_value"))
    np.testing.assert_allclose(result.contributions, paid[0, 0], rtol=1e-9)
    np.testing.assert_allclose(result.accrual_value, value[0, 0], rtol=1e-9)

    discount = np.array([run["discount"] for run in runs])[..., None]
    invested = paid * (1 - fund.rules.contribution_charge)
    accounts = {
        "contributions": paid,
        "gain": value - paid,
        "charges": paid - invested,
        "cross_subsidy": value - invested,
    }
    for key, amounts in accounts.items():
        expected = (discount * amounts)[:, :PERIOD].sum(axis=1).mean(axis=0)
        np.testing.assert_allclose(result[f"period_{key}"], expected, rtol=1e-9)

    has_drifted = (np.abs(value - invested) > TOLERANCE * invested)[:, : fund.rules.review_years].any(axis=1)
    np.testing.assert_allclose(result.drift_probability, has_drifted.mean(axis=0), rtol=0, atol=1e-12)
    assert result.any_drift_probability == pytest.approx(has_drifted.any(axis=1).mean())
    if fund.design == "dynamic":
        assert 0 < has_drifted[:, list(EMPLOYERS).index("works")].mean() < 1, "only some scenarios should drift"
        assert "fails" in view_of(result).findings[0]

    assert result.accrual_rates.sel(employer="college").isnull().all(), "it has not joined yet"
    groups = zip(result.group_type.values.tolist(), result.group_retirement_age.values.tolist(), strict=True)
    for place, (kind, retirement_age) in enumerate(groups):
        for employer in ("shop", "kiosk", "works"):
            staff = fund.staff(employer, kind, retirement_age)
            ages = list(range(staff.entry_age, retirement_age))
            expected = [fund.accrual_rate(staff, age, 0, runs[0]["reviews"]) for age in ages]
            actual = result.accrual_rates.isel(group=place).sel(employer=employer, age=ages)
            np.testing.assert_allclose(actual, expected, rtol=1e-9)


@slow
@pytest.mark.parametrize("equivalence", ["member", "employer"])
def test_with_yearly_reviews_no_employer_gains_on_the_valuations_basis(equivalence, tmp_path):
    fund = Fund("dynamic", DYNAMIC | {"equivalence": equivalence}, MEMBERS | OPTIONS)
    result = cdcjax.run("employers", *parts_of(fund, tmp_path), scenarios=len(MARKETS), period=13, tolerance=1e-9)
    assert (result.period_contributions > 10_000).all()
    np.testing.assert_allclose(result.period_gain / result.period_contributions, 0, atol=1e-12)
    np.testing.assert_allclose(result.accrual_value, result.contributions, rtol=1e-12)
    assert result.any_drift_probability == 0


def test_accrual_rates_match_prices_from_the_life_table(tmp_path):
    """With 60% in stock and h at a target of 1%, a pension is a deferred annuity at one real rate of interest."""
    scheme = {"contribution_rate": 0.09, "risky_shares": (0.6,), "target": 0.01}
    employers = {name: EMPLOYERS[name] for name in ("kiosk", "works")}
    fund = Fund("dynamic", scheme, two_types({}, {}) | {"employers": employers})
    scheme, _, members = parts_of(fund, tmp_path)
    result = cdcjax.run("employers", scheme, cdcjax.ConstantEconomy(), members, period=1)
    discount = 1.01 * 1.02 / (0.6 * 1.0773 * np.exp(0.153**2 / 2) + 0.4 * 1.0436)
    for kind, table, retirement_age in (("men", MEN, 81), ("women", WOMEN, 82)):
        rates = result.accrual_rates.isel(group=list(result.group_type).index(kind))
        for age in range(75, retirement_age):
            price = sum(
                discount ** (later - age) * np.prod([1 - table[at] for at in range(age, later)])
                for later in range(retirement_age, max(table) + 1)
            )
            np.testing.assert_allclose(rates.sel(age=age), [0.11 / price, 0.09 / price], rtol=1e-12)


@slow
@pytest.mark.parametrize(
    "scheme",
    [cdcjax.DynamicScheme(equivalence="employer"), cdcjax.CalibratedScheme()],
    ids=["by employer", "calibrated"],
)
def test_rates_that_are_held_from_a_review_with_no_contributors_still_earn_pension(scheme, tmp_path):
    """The shop has only a deferred member in year 0. Its first entrants come in year 1, before the next review.

    They are all of one age and the economy is constant, so their pension should be worth what is paid for it.
    """
    members = MEN_ONLY | {"employers": {"shop": MENS_EMPLOYERS["shop"]}, "entrants": 12}
    fund = Fund("dynamic", DYNAMIC, members, (Row("shop", "men", 78, 5, 0, 500),))
    scheme = dataclasses.replace(scheme, contribution_rate=0.09, risky_shares=(0.6,), review_years=3)
    result = cdcjax.run("employers", scheme, cdcjax.ConstantEconomy(), parts_of(fund, tmp_path)[2], period=2)
    assert result.period_contributions > 10_000
    np.testing.assert_allclose(result.period_gain / result.period_contributions, 0, atol=1e-9)


# Identities.


@slow
@pytest.mark.parametrize(("design", "has_file"), [("flat", False), ("dynamic", True)], ids=["keys", "file"])
def test_one_employer_and_its_two_parts_give_the_results_without_employers(design, has_file, tmp_path):
    """Every rate is solved, and every employer's workforce follows from the fund's or from its rows."""
    rows = [row for row in ROWS if row.employer != "college" and row.age > 73] * has_file

    def result_with(labels, employers):
        named = tuple(row._replace(employer=labels[place % len(labels)]) for place, row in enumerate(rows))
        fund = Fund(design, GLIDE, TYPES | {"employers": {label: {} for label in labels}}, named)
        scheme, economy, members = parts_of(fund, tmp_path)
        return projected(scheme, economy, dataclasses.replace(members, employers=employers))

    without = result_with(["all"], None)
    for labels in (["all"], ["north", "south"]):
        # Sums over a file's rows or over two employers are taken in another order, so their last digits may differ.
        rounding = 1e-12 if has_file or len(labels) > 1 else 0
        result = result_with(labels, {label: {} for label in labels})
        for name in ("indexation", "bonus", "lifetime_replacement", "replacement", *MONEY[:4]):
            expected = getattr(without, name)
            atol = rounding * np.abs(expected).max()
            np.testing.assert_allclose(getattr(result, name), expected, rtol=0, atol=atol, err_msg=f"{name} {labels}")


@slow
@pytest.mark.parametrize("factor", [None, 4.0])
def test_transfers_and_cash_leave_h_unchanged_only_at_the_share_of_assets(factor, tmp_path):
    """Accrual is fair and every assumption is borne out, so only the terms of the options can move h."""
    scheme = DYNAMIC | PARTNERS_AND_CHARGES | {"target": 0.01, "commutation_factor": factor, "cap": None}
    fund = Fund("dynamic", scheme, MEN_ONLY | OPTIONS | {"employers": MENS_EMPLOYERS}, MENS_ROWS)
    scheme, _, members = parts_of(fund, tmp_path)
    result = projected(scheme, cdcjax.ConstantEconomy(), members)
    indexation = result.indexation[0, result.pensions[0] > 0]
    assert result.transfers[0, 1] > 1_000
    assert result.cash[0, 1] > 1_000
    if factor is None:
        np.testing.assert_allclose(indexation, 0.01, rtol=0, atol=1e-9)
    else:
        # The first cash is paid in year 1, for less than the pension is worth, and year 2 shares out the gain.
        np.testing.assert_allclose(indexation[:2], 0.01, rtol=0, atol=1e-9)
        assert indexation[2] > 0.0101


@slow
@pytest.mark.parametrize(
    ("design", "scheme"), [("flat", FLAT), ("dynamic", DYNAMIC | PARTNERS_AND_CHARGES)], ids=["flat", "dynamic"]
)
def test_a_neutral_factor_leaves_h_as_if_members_retired_at_the_usual_age(design, scheme, tmp_path):
    early = Row("works", "men", 76, 40, 33_000, 1_000, retirement_age=78)
    scheme, members = scheme | {"cap": None}, MEN_ONLY | {"employers": MENS_EMPLOYERS, "assets": 1_000_000}
    usual, unreduced = (
        Fund(design, scheme, members, (*MENS_ROWS, row)).run(MARKETS[0])["indexation"][0]
        for row in (early._replace(retirement_age=None), early)
    )
    assert -0.02 < unreduced < usual - 0.005, "h should be over its floor, and lower without the factor"
    for factor, expected in {"neutral": usual, "none": unreduced}.items():
        fund = Fund(design, scheme, members | {"retirement_factor": factor}, (*MENS_ROWS, early))
        result = cdcjax.run("valuation", *parts_of(fund, tmp_path))
        assert float(result.indexation) == pytest.approx(expected, abs=1e-9)


# Market prices.

ECONOMIES = [
    pytest.param(cdcjax.BlackScholes(), id="black_scholes"),
    pytest.param(cdcjax.UKCurve(), id="uk_curve", marks=slow),
]


@pytest.mark.slow
@pytest.mark.parametrize("economy", ECONOMIES)
def test_gains_at_market_prices_and_charges_add_up_to_zero(economy, tmp_path):
    charges = {"asset_charge": 0.006, "contribution_charge": 0.03}
    members = MEN_ONLY | OPTIONS | {"employers": MENS_EMPLOYERS, "assets": 500_000}
    scheme, _, members = parts_of(Fund("dynamic", BY_EMPLOYER | charges, members, MENS_ROWS), tmp_path)
    result = cdcjax.run("employers", scheme, economy, members, scenarios=4000, seed=0, period=5)
    error = float(result.market_total_se)
    assert abs(result.market_total) < 4 * error
    assert float(result.market_balance.sum()) == pytest.approx(float(result.market_total), abs=1e-6)
    for part in ("employers", "later", "opening", "charges"):
        own = result.sel(part=part)
        assert abs(own.market_balance) > 4 * max(own.market_balance_se, error), f"{part} should not be zero"
    # On every path, the charges that the pensions bear are all that the fund pays.
    assert abs(result.balance_before_charges.sel(part="charges")) < 1e-9 * result.market_balance.sel(part="charges")


def test_charges_are_no_cross_subsidy(tmp_path):
    """All in riskless bonds, accrual is fair at market prices too. So each employer loses its charges and no more."""
    scheme = {"contribution_rate": 0.09, "risky_shares": (0.0,), "asset_charge": 0.01, "contribution_charge": 0.03}
    scheme, _, members = parts_of(Fund("dynamic", scheme, MEN_ONLY | {"employers": MENS_EMPLOYERS}), tmp_path)
    result = cdcjax.run("employers", scheme, cdcjax.BlackScholes(), members, scenarios=4, period=5)
    paid = result.period_market_contributions
    assert (result.period_market_gain < -0.05 * paid).all()
    np.testing.assert_allclose(result.period_market_charges, -result.period_market_gain, rtol=1e-9)
    for basis in ("period", "period_market"):
        np.testing.assert_allclose(result[f"{basis}_cross_subsidy"] / paid, 0, atol=1e-9)
    assert not any("loses" in finding for finding in view_of(result).findings)


@pytest.mark.parametrize("economy", ECONOMIES)
def test_lifetime_values_add_up_to_zero_with_transfers_and_cash(economy, tmp_path):
    fund = Fund("flat", FLAT | FIXED_FACTOR, MEN_ONLY | OPTIONS | {"employers": MENS_EMPLOYERS})
    scheme, _, members = parts_of(fund, tmp_path)
    result = cdcjax.run("lifetime_value", scheme, economy, members, scenarios=4000, seed=0)
    assert abs(result.total_value) < 4 * result.total_value_se
    assert 4 * result.total_value_se < 0.02 * result.contributions.sum(), "it should notice a missing cash flow"
