"""Certainty equivalents, the fair bound and collective drawdown.

The expected figures for Table 1 are in docs/theory/welfare.md. They were given with the mathematics, before this code
existed.
"""

import dataclasses

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import cdcjax
import literal
from cdcjax.studies.registry import view_of
from figure_checks import faults

AGES = {"entry_age": 73, "retirement_age": 83, "closure_year": 12, "mortality": 42}
SHORT, ECONOMY = cdcjax.Members(**AGES), cdcjax.BlackScholes()
TAPER = {"taper_start": -2, "taper_end": 10}
TYPES = {
    "men": cdcjax.MemberType(share=3),
    "women": cdcjax.MemberType(share=1, mortality=cdcjax.Mortality(table=42, scale=0.6)),
}
pytestmark = pytest.mark.filterwarnings("ignore:A few bad scenarios", "ignore:Collective drawdown follows")


def welfare(designs, economy=ECONOMY, members=SHORT, **settings):
    return cdcjax.run("welfare", None, economy, members, designs=designs, **{"generation": 9} | settings)


def drawdowns(*aversions, **terms):
    return {str(aversion): cdcjax.CollectiveDrawdown(risk_aversion=aversion, **terms) for aversion in aversions}


def within(errors, estimate, expected, error):
    assert np.all(np.abs(estimate - expected) <= errors * error + 1e-10), np.max(np.abs(estimate - expected) / error)


def test_certainty_equivalents_and_errors_from_the_paths():
    """With so few scenarios each is a block, so the errors are those of the ordinary jackknife."""
    designs = {"flat": cdcjax.FlatScheme(**TAPER), "pot": cdcjax.PooledAnnuity(contribution_rate=0.3)}
    aversions, count, economy = (0, 1, 2.5, 3), 60, ECONOMY
    result = welfare(designs, economy, risk_aversions=aversions, scenarios=count).sel(generation=4)
    paths = cdcjax.compare(None, economy, SHORT, designs=designs, generation=4, scenarios=count, keep_paths=count)
    weights = literal.survival(83, 42)[83:100]
    ratios = paths.path_replacement.values * 10 / 5  # Generation 4 works for five years of ten.

    def equivalent(sample, aversion):
        if aversion == 1:
            return np.exp((np.log(sample) @ weights).mean(axis=-1) / weights.sum())
        return ((sample ** (1 - aversion) @ weights).mean(axis=-1) / weights.sum()) ** (1 / (1 - aversion))

    for aversion in aversions:
        part = result.sel(risk_aversion=aversion)
        flat, pot = whole = equivalent(ratios, aversion)
        left_out = np.array([equivalent(np.delete(ratios, at, axis=1), aversion) for at in range(count)])
        np.testing.assert_allclose(part.certainty_equivalent, whole, rtol=1e-7)
        np.testing.assert_allclose(part.certainty_equivalent_se, left_out.std(axis=0) * (count - 1) ** 0.5, rtol=1e-5)
        pair = part.sel(scheme="pot", rival="flat")
        assert pair.lead_certainty_equivalent == pytest.approx(pot - flat, rel=1e-6)
        assert pair.lead_certainty_equivalent_se == pytest.approx(
            np.diff(left_out).std() * (count - 1) ** 0.5, rel=1e-5
        )


@pytest.mark.slow
def test_float32_agrees_with_float64_at_every_risk_aversion():
    designs = {"flat": cdcjax.FlatScheme(**TAPER)} | drawdowns(1, 15)
    settings = {"risk_aversions": (1, 1 - 1e-6, 1.0001, 3, 15), "scenarios": 64}
    single, double = (welfare(designs, precision=bits, **settings) for bits in ("float32", "float64"))
    np.testing.assert_allclose(single.certainty_equivalent, double.certainty_equivalent, rtol=1e-4)


def test_the_equivalent_contribution_makes_two_designs_equal():
    first = welfare({"flat": cdcjax.FlatScheme(**TAPER), "dynamic": cdcjax.DynamicScheme(**TAPER)}, scenarios=200)
    at = {"generation": 9, "risk_aversion": 3}
    rate = float(first.equivalent_contribution.sel(scheme="dynamic", rival="flat", **at))
    designs = {"flat": cdcjax.FlatScheme(**TAPER), "dynamic": cdcjax.DynamicScheme(contribution_rate=rate, **TAPER)}
    flat, dynamic = welfare(designs, scenarios=200).certainty_equivalent.sel(at)
    assert dynamic == pytest.approx(float(flat), rel=1e-10)


def test_types_are_mixed_by_expected_utility():
    members = dataclasses.replace(SHORT, types=TYPES)
    result = welfare({"pot": "pooled_annuity"}, members=members, risk_aversions=(3,), scenarios=200).squeeze()
    men, women = result.type_certainty_equivalent.sel(type=["men", "women"]).values
    np.testing.assert_allclose(result.certainty_equivalent, (0.75 * men**-2 + 0.25 * women**-2) ** -0.5, rtol=1e-12)
    alone = welfare(
        {"pot": {"name": "pooled_annuity", "contribution_rate": float(result.contribution_rate)}}, scenarios=200
    )
    np.testing.assert_allclose(men, alone.certainty_equivalent.sel(risk_aversion=3).squeeze(), rtol=1e-10)


@pytest.mark.slow
def test_the_bound_and_the_drawdown_on_table_one():
    result = welfare(drawdowns(2, 3, 5), members=cdcjax.Members(), generation=60, scenarios=8192, sampling="sobol")
    part = result.sel(generation=60)
    np.testing.assert_allclose(part.fair_bound[0], [0.406961, 0.289957, 0.221535], rtol=0, atol=1e-6)
    # The expected figures have four digits, and sampling errors of their own of about 0.0002.
    error = np.hypot(np.diagonal(part.certainty_equivalent_se), 0.0002)
    within(3, np.diagonal(part.certainty_equivalent), [0.3310, 0.2645, 0.2143], error)


@pytest.mark.parametrize(
    ("aversion", "share", "first"), [(2, 0.929, 0.06673), (3, 0.620, 0.06841), (5, 0.371, 0.06875)]
)
def test_the_policy_in_retirement(aversion, share, first):
    """One generation, whose one contribution earns the stock's median return for a year before it retires."""
    members = cdcjax.Members(entry_age=64, closure_year=2)
    scheme = cdcjax.CollectiveDrawdown(risk_aversion=aversion, contribution_rate=0.1)
    with jax.enable_x64(True):
        found = cdcjax.project(scheme, ECONOMY, members, np.zeros((56, 1)), generation=0, cash_flows=True)
    held = float(found.risky_share[0])
    assert held == pytest.approx(share, abs=5e-4)
    np.testing.assert_allclose(found.risky_share[:50], held, rtol=1e-9)
    assert float(found.pensions[1]) / (0.1 * (held * 1.0773 + (1 - held) * 1.0436)) == pytest.approx(first, abs=6e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "members", [SHORT, dataclasses.replace(SHORT, early_deaths=True, salary_scale={73: 1, 82: 1.5})]
)
def test_with_no_risk_premium_drawdown_is_the_bound(members):
    economy = cdcjax.BlackScholes(stock_growth=1.0436 * np.exp(-(0.153**2) / 2) - 1)
    result = welfare(drawdowns(1, 3), economy, members, risk_aversions=(1, 3), scenarios=20)
    for place in range(2):
        own = result.isel(scheme=place, risk_aversion=place)
        np.testing.assert_allclose(own.certainty_equivalent, own.fair_bound, rtol=2e-6)


@pytest.mark.slow
def test_no_fair_design_beats_the_bound_and_drawdown_is_the_best_of_them():
    designs = drawdowns(3) | {"dc": {"name": "dc_annuity", "annuity_charge": 0}, "pooled": "pooled_annuity"}
    result = welfare(designs | drawdowns(2, 5), risk_aversions=(3,), scenarios=20_000).squeeze("risk_aversion")
    assert (result.certainty_equivalent < result.fair_bound + 3 * result.certainty_equivalent_se).all()
    behind = result.sel(rival="3").drop_sel(scheme="3")
    assert (behind.lead_certainty_equivalent < -3 * behind.lead_certainty_equivalent_se).all()


@pytest.mark.slow
@pytest.mark.parametrize("economy", [ECONOMY, cdcjax.UKCurve()])
def test_drawdown_is_fair_to_every_generation(economy):
    result = cdcjax.run("lifetime_value", cdcjax.CollectiveDrawdown(), economy, SHORT, scenarios=40_000)
    within(4, result.lifetime_value, 0, result.lifetime_value_se)
    assert abs(result.left_over_value) < 1e-12


def test_a_pension_of_nothing_is_worth_nothing():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class AllAtOnce(cdcjax.PooledAnnuity):
        def pay_out(self, pots, usual):
            return pots.value

    assert welfare({"lump": AllAtOnce()}, scenarios=20).certainty_equivalent.max() < 1e-8


@pytest.mark.slow
def test_stated_errors_match_the_spread_over_seeds(recwarn):
    designs, members = {"flat": "flat", "dynamic": "dynamic"}, cdcjax.Members()
    runs = [welfare(designs, members=members, generation=60, scenarios=1000, seed=seed) for seed in range(120)]
    runs = [run.sel(generation=60, rival="flat") for run in runs]
    for name, designs in (("certainty_equivalent", slice(None)), ("lead_certainty_equivalent", slice(1, None))):
        values, errors = (np.array([run[name + end][designs] for run in runs]) for end in ("", "_se"))
        stated = errors[..., :2]  # A run that a few scenarios carry states none.
        assert (np.isfinite(stated).mean(axis=0) > 0.5).all()
        np.testing.assert_allclose(np.nanmean(stated, axis=0) / values[..., :2].std(axis=0, ddof=1), 1, atol=0.25)
    assert all(run.rests_on_few.sel(risk_aversion=5).all() for run in runs)
    assert not any(run.rests_on_few.sel(risk_aversion=2).any() for run in runs)


@pytest.mark.slow
def test_a_shared_fund_has_no_error_at_high_aversion_where_yields_move():
    with pytest.warns(UserWarning, match="rare and very deep falls"):
        result = welfare({"flat": "flat", "pot": "pooled_annuity"}, cdcjax.UKVar(), risk_aversions=(2, 3), scenarios=20)
    chosen = result.sel(generation=9)
    assert chosen.certainty_equivalent_se.isnull().values.tolist() == [[False, True], [False, False]]
    assert chosen.lead_certainty_equivalent_se.sel(scheme="pot", rival="flat").isnull().values.tolist() == [False, True]
    assert "fair_bound" not in result


def test_a_result_that_few_scenarios_carry_has_no_error_and_is_not_drawn_as_exact():
    with pytest.warns(UserWarning, match="A few bad scenarios carry the certainty equivalent at risk aversion 12 for"):
        result = welfare(
            {"pot": {"name": "pooled_annuity", "final_risky_share": 1}}, risk_aversions=(1, 12), scenarios=500
        )
    assert result.certainty_equivalent_se.sel(generation=9).isnull().values.tolist() == [[False, True]]
    view = view_of(result)
    assert "% *" in view.headlines["Certainty equivalent"].iloc[0, 1]
    (solid,) = (line for line in view.charts[0].draw(Figure).axes[0].lines if line.get_label().strip() == "pot")
    assert np.isnan(solid.get_ydata()).tolist() == [False, True]


def test_long_names_are_whole_in_the_legend():
    names = [f"The trustees' proposal of March, with {share}% in stock after the taper" for share in (0, 50)]
    designs = {name: {"name": "pooled_annuity", "final_risky_share": place / 2} for place, name in enumerate(names)}
    for chart in view_of(welfare(designs, risk_aversions=(3,), scenarios=20)).charts:
        figure = chart.draw(Figure, 4)
        assert faults(figure) == []
        assert [" ".join(text.get_text().split()) for text in figure.legends[0].texts][:2] == names


@pytest.mark.slow
def test_learning_from_a_poor_policy_finds_the_optimum():
    poor = np.zeros((2, 6, 7))
    poor[:, 0] = [[-0.55], [0.6]]  # Hardly any stock, and pensions that start far too high.
    scheme = cdcjax.CollectiveDrawdown(adjustments=poor.tolist())
    result = cdcjax.run("design", scheme, problem="policy", scenarios=20_000)
    best = welfare(drawdowns(3), members=cdcjax.Members(), risk_aversions=(3,), scenarios=20_000).squeeze()
    optimum = float((best.certainty_equivalent.sel(generation=slice(39, 99)) ** -2).mean() ** -0.5)
    start, learned = result.certainty_equivalent.values
    assert start < 0.8 * optimum
    assert 0.995 * optimum < learned < 1.001 * optimum


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "aversion", "slack"), [("float64", 3, 1e-10), ("float32", 1, 1e-5)])
def test_the_optimiser_judges_as_welfare_does(precision, aversion, slack):
    settings = {
        "problem": "optimise",
        "risk_aversion": aversion,
        "sample": 64,
        "steps": 3,
        "cut_prices": (),
        "generations": (9,),
        "scenarios": 300,
    }
    with pytest.warns(UserWarning, match="did not converge"):
        result = cdcjax.run(
            "design", cdcjax.PooledAnnuity(), ECONOMY, SHORT, precision=precision, largest_loss=None, **settings
        )
    expected = welfare({"pot": "pooled_annuity"}, risk_aversions=(aversion,), scenarios=300).sel(generation=9)
    assert result.certainty_equivalent[0] == pytest.approx(expected.certainty_equivalent.item(), rel=slack)
    assert result.gain > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The optimiser did not converge")
def test_a_type_that_retires_later_is_judged_yearly_in_every_generation():
    scheme = cdcjax.PooledAnnuity(contribution_rate=0.1)
    members = dataclasses.replace(SHORT, types={"a": cdcjax.MemberType(), "b": cdcjax.MemberType(retirement_age=85)})
    result = cdcjax.run("design", scheme, ECONOMY, members, problem="optimise", sample=8, steps=1, scenarios=40)
    later = dataclasses.replace(SHORT, retirement_age=85)
    expected = welfare({"pot": scheme}, members=later, risk_aversions=(3,), scenarios=40).certainty_equivalent
    found = result.type_certainty_equivalent_by_generation.sel(type="b", variant="start")
    np.testing.assert_allclose(found, expected.squeeze(), rtol=1e-10)


def test_no_policy_is_learned_where_yields_move_without_a_curve():
    with pytest.raises(cdcjax.SettingsError, match="economy=uk_curve"):
        cdcjax.run("design", cdcjax.CollectiveDrawdown(), cdcjax.UKVar(), SHORT, problem="policy", updates=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no service")
def test_nothing_is_scaled_to_a_full_career_without_service(tmp_path):
    """The member of 78 is generation 4, and has no service. The member of 80 is generation 2."""
    (tmp_path / "members.csv").write_text("age,salary,accrued_pension,service\n78,100,2,\n80,100,2,3\n")
    members = dataclasses.replace(SHORT, start=cdcjax.read_members(tmp_path / "members.csv"), entrants=1, salary=100)
    result = welfare({"flat": "flat"}, members=members, generation=4, risk_aversions=(2,), scenarios=16)
    assert result.generation[result.certainty_equivalent.squeeze().isnull()].values.tolist() == [4]
    assert result.median_lifetime_replacement.isnull().all()
    assert "date_of_joining" in view_of(result).findings[0]
    with pytest.raises(cdcjax.SettingsError, match="generation 4"):
        cdcjax.run("design", None, ECONOMY, members, problem="optimise", generations=(2, 4))
    smoothing = cdcjax.run("smoothing", None, ECONOMY, members, generation=4, inner=4, schemes=("flat",))
    assert smoothing.projected_replacement.isnull().all()
    assert smoothing.projected_replacement_change[0, 1:].notnull().all()
    assert "projection" not in [chart.name for chart in view_of(smoothing).charts]
