"""What a real scheme's report says: the trustee's figures, and what one type of member pays another."""

import numpy as np
import pytest

import cdcjax
from cdcjax.analysis.summary import _mean_per_event
from head_count import Scheme
from small_schemes import GLIDE, MEN, ROWS, WOMEN, WORKFORCE, members_of

SEXES = WORKFORCE | {"types": {"men": {"mortality": {"table": MEN}}, "women": {"mortality": {"table": WOMEN}}}}
IN_BONDS = {"contribution_rate": 0.1, "risky_shares": (0.0,)}


def test_the_trustees_figures_against_a_count_of_paths(tmp_path):
    rows = [row for row in ROWS if row[0] == "men"]
    members = members_of(WORKFORCE | {"mortality": {"table": MEN}, "assets": 500_000}, rows, tmp_path)
    scheme = cdcjax.FlatScheme(**GLIDE, cut_years=3, exact_floor=True)
    result = cdcjax.simulate(scheme, cdcjax.BlackScholes(), members, scenarios=400, keep_paths=400, generation=4)
    assert result.horizon.values.tolist() == [5, 10, 20]
    for horizon in (5, 10, 20):
        depths, keeps_up = [], []
        for h, factors in zip(result.path_indexation.values, result.path_bonus.values, strict=True):
            depths.append(1 - np.prod([factor for factor in factors[: horizon + 1] if factor < 1 - 1e-9]))
            keeps_up.append(np.prod(factors[: horizon + 1]) * np.prod(1 + h[1 : horizon + 1]) >= 1)
        cut, shown = [depth for depth in depths if depth > 0], result.sel(horizon=horizon)
        assert 0 < len(cut) < 400 and 0 < sum(keeps_up) < 400
        figures = shown.cut_chance, shown.cut_depth, shown.bad_cut_depth, shown.keep_up_chance, shown.cut_chance_se
        error = np.std(np.array(depths) > 0, ddof=1) / 20
        expected = len(cut) / 400, np.mean(cut), np.quantile(depths, 0.95), np.mean(keeps_up), error
        np.testing.assert_allclose(figures, expected, rtol=1e-6)  # They are stored in single precision.


@pytest.mark.parametrize(("sampling", "errors"), [("random", [0, 1, 1]), ("sobol", [0, 0, 1]), ("certain", [1, 1, 1])])
def test_cuts_in_one_scenario_or_one_scramble_give_their_depth_no_error(sampling, errors):
    depth = np.zeros((3, 64))
    depth[:, 0], depth[1, 1], depth[2, 2] = 0.1, 0.3, 0.3  # Scenarios 0 and 1 are from the same scramble.
    found = _mean_per_event(depth, depth > 0, sampling)
    np.testing.assert_allclose(found.value, [0.1, 0.2, 0.2])
    np.testing.assert_array_equal(np.isfinite(found.standard_error), errors)


def priced(study, rules, folder, **settings):
    parts = cdcjax.DynamicScheme(**rules), cdcjax.BlackScholes(), members_of(SEXES, (), folder)
    return cdcjax.run(study, *parts, scenarios=400, progress=False, **settings)


def transfers(rules):
    """All in bonds nothing is uncertain, so a type gains the discounted value of its accrual less what it pays."""
    reference = Scheme("dynamic", rules, {}, SEXES)
    run = reference.run(reference.long_term_market())
    gains = 1.0436 ** -np.arange(reference.last_year + 1) @ (run["payroll"] * (run["accrual_value"] - 0.1))
    return [sum(gains[[record.kind is kind for record in reference.records]]) for kind in reference.kinds]


def test_men_pay_women_under_unisex_pricing(tmp_path):
    rules = IN_BONDS | {"pricing": "unisex"}
    men, women = transfers(rules)
    assert men < -0.1 and women == pytest.approx(-men)
    np.testing.assert_allclose(priced("lifetime_value", rules, tmp_path).type_total_value, [men, women], rtol=1e-9)


def test_the_types_values_add_up_to_the_whole(tmp_path):
    result = priced("lifetime_value", IN_BONDS | {"pricing": "unisex", "risky_shares": (0.7,)}, tmp_path)
    np.testing.assert_allclose(result.type_lifetime_value.sum("type"), result.lifetime_value, rtol=0, atol=1e-12)
    assert result.type_total_value.sel(type="men") < 0 < result.type_total_value.sel(type="women")
    assert abs(result.total_value) < 4 * result.total_value_se, "the fund as a whole gets what it pays for"


@pytest.mark.slow
def test_nobody_pays_for_another_under_pricing_by_type(tmp_path):
    result = priced("lifetime_value", IN_BONDS, tmp_path)
    np.testing.assert_allclose(result.type_lifetime_value, 0, atol=1e-10)


@pytest.mark.slow
def test_profits_by_type_add_up_to_the_transfer(tmp_path):
    rules = IN_BONDS | {"pricing": "unisex"}
    result = priced("profit", rules, tmp_path, year=5, branches=8)
    # Profits are stored in single precision.
    np.testing.assert_allclose(result.type_lifetime_profit.sum("generation"), transfers(rules), rtol=1e-6)
    np.testing.assert_allclose(result.lifetime_profit, 0, atol=1e-7)
