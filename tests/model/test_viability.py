"""Each viability test on both sides of its threshold, in a fund simple enough for closed forms.

Everything earns 5%, CPI is 2% and pay grows by 3%. One worker at each age from 74 to 81 retires at 82, and lives to
draw exactly four pensions.
"""

import numpy as np
import pytest

import cdcjax
import literal
from cdcjax.studies.registry import view_of
from head_count import Scheme, root
from small_schemes import GLIDE, ROWS, SURPRISING, members_of, package_parts, two_types

ECONOMY = cdcjax.ConstantEconomy(stock_growth=0.05, stock_volatility=0.0, bond_growth=0.05, wage_growth=0.03)
AGES, ACCRUAL, NUDGE = np.arange(74, 82), 1 / 80, 1e-4
FUND = {"entry_age": 74, "retirement_age": 82, "closure_year": 12}


def certain_life(last_age):
    return {"table": dict.fromkeys(range(70, last_age), 0.0) | {last_age: 1.0}}


def price(age, h=0.0, pensions=4):
    """A deferred annuity certain."""
    v = 1.02 * (1 + h) / 1.05
    return v ** (82 - age) * (1 - v**pensions) / (1 - v)


def cost(h=0.0):
    return ACCRUAL * price(AGES, h).mean()


def least_value(h=0.0):
    """The youngest worker's five years of accrual over his five years of pay, both discounted."""
    weights = (1.03 / 1.05) ** np.arange(5)
    return ACCRUAL * price(AGES[:5], h) @ weights / weights.sum()


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    return members_of(FUND | {"mortality": certain_life(85)}, (), tmp_path_factory.mktemp("new"))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """Each worker holds a pension of 1, and the assets pay for increases of CPI + 1%."""
    settings = FUND | {"mortality": certain_life(85), "assets": price(AGES, 0.01).sum()}
    rows = [("staff", age, 1, 10, 1, 1) for age in AGES]
    return members_of(settings, rows, tmp_path_factory.mktemp("running"))


def outcome(test, scheme, members, **settings):
    result = cdcjax.run("viability", scheme, ECONOMY, members, progress=False, **settings).sel(test=test)
    return bool(result.passed), float(result.value), float(result.margin)


def near(*values):
    return pytest.approx(values, rel=0, abs=1e-10)


@pytest.mark.parametrize("h", [NUDGE, 0.0, -NUDGE, 0.03])
def test_gateway_1(new, h):
    passed, *figures = outcome("gateway_1", cdcjax.FlatScheme(contribution_rate=cost(h)), new)
    assert (passed, figures) == (h >= 0, near(h, h))


@pytest.mark.parametrize("margin", [NUDGE, -NUDGE])
def test_gateway_2_counts_only_the_members_own_money(new, margin):
    scheme = cdcjax.FlatScheme(contribution_rate=cost(0.005), member_rate=least_value(0.005) - margin)
    passed, *figures = outcome("gateway_2", scheme, new)
    assert (passed, figures) == (margin > 0, near(least_value(0.005), margin))


@pytest.mark.parametrize("margin", [NUDGE, -NUDGE])
def test_live_running_1_values_accrual_at_todays_increase(running, margin):
    scheme = cdcjax.FlatScheme(contribution_rate=0.08, member_rate=least_value(0.01) - margin)
    passed, *figures = outcome("live_running_1", scheme, running)
    assert (passed, figures) == (margin > 0, near(least_value(0.01), margin))


@pytest.mark.parametrize(("pension", "h"), [(1, 0.01), (0, 0.02)])
def test_a_file_without_assets_is_valued_at_the_target_unless_the_scheme_is_new(pension, h, tmp_path):
    rows = [("staff", age, 1, 10, pension, pension) for age in AGES]
    members = members_of(FUND | {"mortality": certain_life(85)}, rows, tmp_path)
    scheme = cdcjax.FlatScheme(contribution_rate=cost(0.02), target=0.01)
    assert outcome("live_running_1", scheme, members)[1:2] == near(least_value(h))


@pytest.mark.parametrize(
    ("ratio", "margin"), [(0.499, -0.001), (0.5, 0), (0.501, 0.001), (1.999, 0.001), (2, 0), (2.001, -0.001)]
)
def test_live_running_2_includes_its_limits(running, ratio, margin):
    passed, *figures = outcome("live_running_2", cdcjax.FlatScheme(contribution_rate=cost(0.01) / ratio), running)
    assert (passed, figures) == (margin >= 0, near(ratio, margin))


@pytest.mark.slow
@pytest.mark.parametrize("margin", [NUDGE, -NUDGE])
def test_actuarial_equivalence_between_employers(margin, tmp_path):
    """Two equal employers share a price, though one's staff draw four pensions and the other's five."""
    types = {"short": {"mortality": certain_life(85)}, "long": {"mortality": certain_life(86)}}
    short, long = price(82, pensions=4), price(82, pensions=5)
    gap = (long - short) / (long + short)
    scheme, members = cdcjax.MultiEmployer(pricing="unisex"), members_of(FUND | {"types": types}, (), tmp_path)
    passed, *figures = outcome("actuarial_equivalence", scheme, members, tolerance=gap + margin)
    assert (passed, figures) == (margin > 0, near(gap, margin))


@pytest.mark.parametrize(("cap", "passed"), [(0.0199, False), (0.02, True), (0.03, True), (None, True)])
def test_a_multi_employer_cap_is_at_least_two_per_cent(new, cap, passed):
    scheme = cdcjax.FlatScheme(contribution_rate=cost(), member_rate=0, multi_employer=True, cap=cap)
    result = cdcjax.run("viability", scheme, ECONOMY, new, progress=False)
    assert result.passed.sel(test="cap_on_increases") == passed
    view = view_of(result)
    passes, made = view.key_figures[0].value.split(" of ")
    assert (passes == made, "is not allowed" in " ".join(view.findings)) == (passed, not passed)


def test_equivalence_is_shown_before_charges_and_after(new):
    """Accrual is worth what is left after a charge of 3%, so it is 3% short of the whole contribution."""
    scheme = cdcjax.FlatScheme(contribution_rate=cost() / 0.97, contribution_charge=0.03, multi_employer=True)
    passed, *figures = outcome("actuarial_equivalence", scheme, new)
    assert (passed, figures) == (True, near(0, 0.01))
    passed, *figures = outcome("equivalence_before_charges", scheme, new)
    assert (passed, figures) == (False, near(0.03, -0.02))


@pytest.mark.parametrize(
    ("on_contributions", "on_assets", "margin"),
    [(0, 0.0075, 0), (0.01, 0.007, -0.001), (0.011, 0.004, 0.001), (0.025, 0.005, -0.001), (0.03, 0, -0.005)],
)
def test_a_charge_on_contributions_lowers_the_cap_on_assets(new, on_contributions, on_assets, margin):
    scheme = cdcjax.FlatScheme(contribution_rate=cost(), contribution_charge=on_contributions, asset_charge=on_assets)
    passed, _, *figures = outcome("charge_cap", scheme, new)
    assert (passed, figures) == (margin >= 0, near(margin))
    findings = " ".join(view_of(cdcjax.run("viability", scheme, ECONOMY, new, progress=False)).findings)
    assert ("fails the charge cap" in findings) == (not passed)


@pytest.mark.parametrize("multi_employer", [False, True])
def test_gateway_1_is_not_passed_by_pricing_at_the_target_and_rates_by_age_need_sections(new, multi_employer):
    scheme = cdcjax.DynamicScheme(contribution_rate=0.08, target=0.01, multi_employer=multi_employer)
    tests = view_of(cdcjax.run("viability", scheme, ECONOMY, new, progress=False)).summary["tests"]
    assert tests["gateway_1"]["passed"] is None and np.isnan(tests["gateway_1"]["value"])
    assert ("one_section" not in tests) if multi_employer else (tests["one_section"]["passed"] is False)


def test_one_employers_members_on_different_rates_need_sections(tmp_path):
    employers = {"works": {"contribution_rate": 0.05}, "staff": {"contribution_rate": 0.09}}
    members = members_of(FUND | {"mortality": certain_life(85), "employers": employers}, (), tmp_path)
    assert not outcome("one_section", cdcjax.FlatScheme(contribution_rate=cost()), members)[0]


@pytest.mark.parametrize("age_discount", [0.0, 0.02])
def test_sections_depend_on_the_rates_and_not_on_the_designs_name(new, age_discount):
    result = cdcjax.run("viability", cdcjax.AgeBasedScheme(age_discount=age_discount), ECONOMY, new, progress=False)
    assert result.differing_terms == ("accrual rates" if age_discount else "")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_files_own_pension_ages_need_sections(tmp_path):
    (tmp_path / "ages.csv").write_text("age,salary,pension,retirement_age\n76,10,1,82\n76,10,1,80\n")
    members = cdcjax.Members(**FUND, mortality=42, start=cdcjax.read_members(tmp_path / "ages.csv"))
    result = cdcjax.run("viability", cdcjax.FlatScheme(), ECONOMY, members, progress=False)
    assert result.differing_terms == "pension ages"


@pytest.mark.parametrize("cap", [0.05, None])
def test_a_single_employer_cap_is_called_the_papers_device(new, cap):
    result = cdcjax.run("viability", cdcjax.FlatScheme(contribution_rate=cost(), cap=cap), ECONOMY, new, progress=False)
    notes = " ".join(view_of(result).notes)
    assert ("the paper's device" in notes) == (cap is not None)
    assert "regulation 7ZC" in notes


@pytest.mark.slow
def test_later_failures_against_a_count_of_the_references(tmp_path):
    rules = GLIDE | {"contribution_rate": 0.075, "member_rate": 0.045, "cut_years": 3, "cap": None}
    reference = Scheme("flat", rules, {}, two_types(SURPRISING, {}) | {"assets": 680_000}, ROWS)
    markets = [literal.random_market(seed, 40) for seed in range(40)]
    result = cdcjax.run("viability", *package_parts(reference, markets, tmp_path), progress=False)

    failed = np.zeros((2, len(markets), reference.closure), bool)
    for path, market in enumerate(markets):
        run = reference.run(market)
        for year in range(1, reference.closure):
            least, average = reference.five_year_values(run, market, year)
            failed[:, path, year] = least < 0.045, not 0.5 <= average / 0.075 <= 2
    assert all(0 < share < 1 for share in failed[..., 1:].mean(axis=(1, 2)))
    np.testing.assert_allclose(result.failure_probability, failed.mean(axis=1)[:, 1:], atol=1e-12)
    so_far = failed.any(axis=0).cumsum(axis=1) > 0
    np.testing.assert_allclose(result.any_failure_by, so_far.mean(axis=0)[1:], atol=1e-12)


def test_live_running_2_takes_in_a_running_schemes_earlier_values(running):
    scheme = cdcjax.FlatScheme(contribution_rate=cost(0.01), earlier_values=(3 * cost(0.01), 2.6 * cost(0.01)))
    passed, *figures = outcome("live_running_2", scheme, running)
    assert (passed, figures) == (False, near(2.2, -0.2))


def papers_fund(scheme, retirement_age, taper_end):
    """The cost of accrual at an increase and a real yield, for the paper's members, from the life table alone."""
    alive, ages = literal.survival(retirement_age)[25:120], np.arange(25, 120)
    weights = np.interp(ages - retirement_age, [0, taper_end], [scheme.initial_risky_share, 0])

    def value_of_accrual(h, real_yield):
        growth = (1 + h) / (weights * 1.0773 * np.exp(0.153**2 / 2) / 1.02 + (1 - weights) * (1 + real_yield))
        to_youngest, is_retired = np.cumprod(np.append(1, growth[:-1])), ages >= retirement_age
        return np.mean((alive * to_youngest)[is_retired].sum() / to_youngest[~is_retired]) / 80

    return value_of_accrual


@pytest.mark.slow
def test_gateway_1_starts_from_todays_yield():
    scheme = cdcjax.FlatScheme(initial_risky_share=0.6, contribution_rate=0.085, member_rate=0.03)
    result = cdcjax.run("viability", scheme, cdcjax.UKVar(start_real_yield=-0.02), scenarios=2).sel(test="gateway_1")
    expected = root(lambda h: papers_fund(scheme, 65, 20)(h, -0.02) - 0.085, -0.1, 0.1)
    assert (bool(result.passed), float(result.value)) == (False, pytest.approx(expected, abs=1e-10))
    assert expected == pytest.approx(-0.0103, abs=1e-4)


@pytest.mark.slow
def test_royal_mails_failures_against_the_mean_of_five_valuations(tmp_path):
    """With no cap and no spreading, each year's value follows from that year's h and yield alone."""
    scheme, markets = cdcjax.RoyalMail(cut_years=1), [literal.random_market(seed) for seed in range(60)]
    economy = cdcjax.FileEconomy(data=cdcjax.read_scenarios(literal.write_markets(tmp_path / "markets.csv", markets)))
    result = cdcjax.run("viability", scheme, economy)
    value_of_accrual = papers_fund(scheme, 67, 23)
    model = literal.Model("flat", contribution_rate=0.149, cap=None, exact_floor=True, taper_end=23, retirement_age=67)
    rates = cdcjax.simulate(scheme, economy, keep_paths=60).path_indexation.values[:, 1:100]
    np.testing.assert_allclose(rates[0], model.run(markets[0])["indexation"][1:100], atol=1e-9)
    failed = []
    for market, path in zip(markets, rates, strict=True):
        values = np.array([0.149, *map(value_of_accrual, path, market["real_yield"])]) / 0.149
        failed.append([not 0.5 <= values[max(year - 4, 0) : year + 1].mean() <= 2 for year in range(1, 100)])
    assert 0.05 < np.mean(failed) < 0.95
    np.testing.assert_allclose(
        result.failure_probability.sel(live_test="live_running_2"), np.mean(failed, axis=0), atol=1e-12
    )
