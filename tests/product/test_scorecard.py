"""The scorecard's rules, on invented evidence."""

import numpy as np
import pytest
import xarray as xr

import cdcjax
from cdcjax.analysis.nested import TERMS
from cdcjax.analysis.setup import Run, Setup
from cdcjax.engine.statistics import Estimate
from cdcjax.studies.paper import verdicts as words
from cdcjax.studies.paper.claims import scorecard
from cdcjax.studies.paper.evidence import COLLECTIVE, COMPARATORS, NAMES, Evidence, FlatAgainstDC, paired_lead
from cdcjax.studies.paper.verdicts import DIFFERS, REPRODUCED, UNCHECKED, UNDER_A_READING, Claim, Printed, Roughly
from cdcjax.studies.smoothing import Roughness, Smoothing

AXES = {
    "scheme": list(NAMES),
    "decile": np.arange(1, 10) / 10,
    "age": np.arange(25, 65),
    "year": np.arange(101),
    "generation": np.arange(139),
    "scenario": np.arange(8),
    "path": np.arange(8),
    "term": list(TERMS),
    "asset": ["stock", "bond"],
    "interest": np.linspace(0, 0.1, 21),
    "career": np.arange(1, 5),
    "variant": np.arange(5),
    "surprise": [-0.01, 0.01],
}
# Each part's variables by their dimensions.
RUN = {
    "": "median_lifetime_replacement median_pension_growth cut_frequency bonus_frequency contribution_rate",
    "decile year": "indexation risky_share",
    "decile age": "replacement",
    "decile generation": "lifetime_replacement",
    "generation": "median_by_generation",
    "year": "example_indexation",
    "age": "example_replacement",
}
SAMPLE = {
    "": "left_over low_margin_over_floor high_indexation later_indexation indexation_memory indexation_spread "
    "increase_spread bound_chance stock_risk move_in_bonds",
    "path": "squared_change",
    "generation": "median_by_generation",
    "path generation": "above_median",
}
NESTED = {
    "": "spread market_r2 formula_r2 market_largest_residual market_category_largest_residual",
    "scenario": "indexation",
    "scenario age": "profit market_price formula_price market_residual",
    "term": "market_coefficients formula_coefficients",
    "age": "mean_market_duration mean_formula_duration",
}
PROFIT = {"year age": "profit", "age": "profit_by_age", "generation": "lifetime_profit"}
VALUE = {"": "total_value", "generation": "lifetime_value contributions"}
PARTS = {
    "theory": {
        "asset": "oldest_over_youngest benefit_ratio",
        "asset age": "gain",
        "interest": "benefit_ratio_by_interest",
        "asset career": "benefit_ratio_by_career",
    },
    "rates": {"": "unmoved cpi stock bond wage one_point two_points"},
    "roughness": {
        "scenario age": "excess_return accrued_benefit projected_benefit accrued_benefit_change "
        "projected_benefit_change projected_replacement_change"
    },
    **dict.fromkeys(("compare", "constant", "targets", "model_risk"), RUN),
    **dict.fromkeys(("higher_start", "flat_in_stock", "pooled_in_stock"), RUN),
    **dict.fromkeys(("sample", "black_scholes_sample", "long_career"), SAMPLE),
    **dict.fromkeys(("nested", "nested_low_cap", "nested_calibrated"), NESTED),
    **{f"profit_{name}": PROFIT for name in (*COLLECTIVE, "in_stock", "pinned")},
    **{f"lifetime_value_{name}": VALUE for name in ("dynamic", *COMPARATORS)},
    "lifetime_value": VALUE,
}
STACKED = dict.fromkeys(("compare", "constant", "sample", "black_scholes_sample", "long_career", "roughness"), "scheme")
STACKED |= {"targets": "variant", "model_risk": "surprise scheme"}


def invented(fill):
    """Evidence whose values come from fill(shape)."""
    parts = {}
    for part, layout in PARTS.items():
        variables = {}
        for dimensions, names in layout.items():
            axes = f"{STACKED.get(part, '')} {dimensions}".split()
            for name in names.split():
                values = fill([len(AXES[axis]) for axis in axes])
                variables |= {name: (axes, values), f"{name}_se": (axes, np.full_like(values, 1e-4))}
        used = {axis for axes, _ in variables.values() for axis in axes}
        parts[part] = xr.Dataset(variables, {axis: AXES[axis] for axis in used})
    parts["theory"].update({"nominal_indexation": 0.02, "wage_growth": 0.04})
    levers = {"scheme": ["flat"] * 3 + ["dynamic"] * 2, "target": [0, 0.01, 0.02, 0, 0], "cap": [0, 0, 0, 0.02, 0.05]}
    parts["targets"].coords.update({name: ("variant", values) for name, values in levers.items()})
    parts["compare"].risky_share[..., -3:] = 0
    return Evidence(Setup(cdcjax.FlatScheme(), cdcjax.UKVar(), cdcjax.Members(), Run()), parts)


def level(value=0.0003):
    return invented(lambda shape: np.full(shape, value))


def verdicts(evidence):
    return scorecard(evidence).to_dataframe()


def judged(rule, ours, **more):
    return Claim("A claim", "A measure", ours, rule, **more).judge(Run())


def row(evidence, start):
    rows = verdicts(evidence)
    (place,) = np.flatnonzero(rows.index.str.startswith(start))
    return rows.iloc[place]


def test_every_rule_fails_on_evidence_against_it():
    """Nothing differs from anything in a level world, and nothing is in order in a scrambled one."""
    random, contrary = np.random.default_rng(0), level()
    contrary.parts["roughness"].projected_replacement_change.loc["dc_annuity"] = 0.1
    contrary.parts["targets"].median_pension_growth[:] = [0, 0.01, 0.02, 0, 0]
    contrary.parts["profit_flat"].lifetime_profit[60] = -1
    contrary.parts["nested"].market_residual[:] = 0.5
    contrary.parts["nested"].formula_price[:] *= 1.01
    contrary.parts["lifetime_value"].lifetime_value[0] = -1
    contrary.parts["sample"].squared_change.loc["flat"] = 0.1
    worlds = [level(), contrary, invented(lambda shape: np.asarray(random.uniform(0.01, 3, shape)))]
    tables = [verdicts(world) for world in worlds]
    # An undefined figure fails too, but that would not show that the rule has teeth.
    failed = [(rows.verdict == DIFFERS) & ~rows.ours.str.contains(r"undefined|nan|\binf|no cases") for rows in tables]
    tested = tables[0].verdict != UNCHECKED
    assert tables[0].index.is_unique
    never = tables[0].index[tested & ~np.any(failed, axis=0)]
    assert never.empty, "\n".join(never)


@pytest.mark.parametrize(
    ("word", "ours", "verdict"),
    [
        (words.SLIGHTLY_MORE, Estimate.alone(0.45, 0.3), DIFFERS),  # A wide error is no excuse.
        (words.SLIGHTLY_MORE, -0.01, DIFFERS),
        (words.SLIGHTLY_MORE, 0.05, REPRODUCED),
        (words.ABOUT, 13.9 / 21.6 - 1, DIFFERS),
        (words.MORE, [1] * 494 + [-1e-6], DIFFERS),
        (words.MORE, {"one": 1, "other": [1, 0]}, DIFFERS),
        (words.MORE, {"one": 1, "other": [1, 2]}, REPRODUCED),
        (words.MORE, [1, np.nan], DIFFERS),
        (words.MORE, [], DIFFERS),
    ],
)
def test_a_word_must_hold_in_every_case(word, ours, verdict):
    assert judged(word, ours).verdict == verdict


def test_a_verdict_that_two_errors_would_change_is_marked():
    marked = ["marginal" in judged(words.ABOUT, Estimate.alone(gap, 0.01)).ours for gap in (0.07, 0.09, 0.11, 0.13)]
    assert marked == [False, True, True, False]


@pytest.mark.parametrize(
    ("stated", "ours", "under_a_reading", "verdict"),
    [
        (Printed("4.84%"), (0.048453, 0), None, REPRODUCED),
        (Printed("4.84%"), (0.04851, 0), None, DIFFERS),
        (Printed("41"), (40, 0), None, DIFFERS),
        (Printed("32.6%"), (0.321, 0.001), None, REPRODUCED),
        (Printed("32.6%"), (0.320, 0.001), None, DIFFERS),
        (Printed("32.6%", scenarios=Run().scenarios * 25), (0.321, 0.001), None, DIFFERS),
        (Roughly("about 10", 10), (9.1, 0.1), None, REPRODUCED),
        (Roughly("about 10", 10), (8.9, 1), None, DIFFERS),
        (Roughly("about 10", 10), (8.2, 0.1), None, DIFFERS),
        (Printed("26.06"), (35, 0.7), (25.5, 0.6), UNDER_A_READING),
        (Printed("26.06"), (35, 0.7), (20, 0.6), DIFFERS),
        (Printed("26.06"), (np.nan, 0), None, DIFFERS),
    ],
)
def test_a_number_must_agree_with_the_papers(stated, ours, under_a_reading, verdict):
    reading = under_a_reading and ("a cap", Estimate.alone(*under_a_reading))
    assert judged(stated, Estimate.alone(*ours), reading=reading).verdict == verdict


@pytest.mark.parametrize("rule", [words.Identity(), words.ABOUT])
def test_rounding_reads_the_same_on_every_machine(rule):
    exact, *rounded, small = (judged(rule, gap).ours for gap in (0.0, 9e-16, -3e-13, 2e-12))
    assert rounded == [exact, exact]
    assert small != exact


@pytest.mark.parametrize(
    ("part", "generation", "verdict"),
    [
        ("compare", 60, REPRODUCED),
        ("compare", 120, DIFFERS),
        ("long_career", 60, UNDER_A_READING),
        ("long_career", 120, DIFFERS),
    ],
)
def test_losses_at_closure_alone_do_not_reproduce_finding_four(part, generation, verdict):
    evidence = level(0.3)
    evidence.parts[part].median_by_generation.loc["dc_annuity", generation] = 0.4
    assert row(evidence, "4.").verdict == verdict


def test_the_nadir_is_the_lowest_point_after_the_peak():
    evidence = level()
    evidence.parts["profit_flat"].lifetime_profit[[0, 10, 39, 120]] = [-2, 5, -1, -9]
    nadir = row(evidence, "§4.2 Generation at the nadir")
    assert (nadir.value, nadir.verdict) == (39, REPRODUCED)


def with_table_two(part):
    part.market_coefficients[:] = [-1.952, 0.06808, 26.06, -0.1597]
    part.formula_coefficients[:] = [-1.412, 0.05855, 72.76, -1.002]
    part.update({"market_r2": 0.9984, "formula_r2": 1.0})


@pytest.mark.parametrize(("part", "verdict"), [("nested", REPRODUCED), ("nested_low_cap", UNDER_A_READING)])
def test_table_two_counts_once(part, verdict):
    evidence = level()
    with_table_two(evidence.parts[part])
    assert verdicts(evidence).filter(like="Table 2", axis=0).verdict.tolist() == [verdict]


def test_table_two_never_borrows_a_figure_from_the_other_cap():
    evidence = level()
    for place, part in enumerate(("nested", "nested_low_cap")):
        with_table_two(evidence.parts[part])
        evidence.parts[part].market_coefficients[place] = 0
    table = row(evidence, "Table 2")
    assert (table.verdict, table.ours) == (DIFFERS, "9 of 10 agree (as written, 9 of 10 agree)")


def test_a_claim_is_put_down_to_the_generator_only_if_its_evidence_comes_from_it():
    def scrambled(seed):
        random = np.random.default_rng(seed)
        return invented(lambda shape: np.asarray(random.uniform(0.01, 3, shape)))

    generated = ("compare", "targets", "model_risk", "sample", "roughness", "long_career", "higher_start")
    evidence = scrambled(0)
    before, moved = verdicts(evidence), False
    for other in (scrambled(1), level()):
        after = verdicts(Evidence(evidence.setup, evidence.parts | {name: other[name] for name in generated}))
        moved |= before.ours != after.ours
    assert moved[before.comparison == "stand-in generator"].all()
    # An identity holds in any economy, and a claim that the paper's own figures break needs none.
    others = before[moved & (before.comparison != "stand-in generator")]
    assert others.ours.str.contains("out by at most|by the paper's own figures").all()
    assert ((before.comparison == "none") == (before.verdict == UNCHECKED)).all()


@pytest.mark.parametrize(
    ("claim", "comparison", "verdict"),
    [
        ("§3.1 Generations in year 0", "the paper against itself", DIFFERS),  # Ages 25 to 64 are 40, not 41.
        ("§4.1 Oldest's gain", "the paper against itself", DIFFERS),
        ("§5.3 The pooled annuity is slightly better", "the paper against itself", DIFFERS),  # 33.0 against 26.3
        ("§5.3 Flat and dynamic accrual have higher medians than pooled", "the paper against itself", DIFFERS),
        ("§5.3 Flat and dynamic accrual have higher medians than DC", "stand-in generator", REPRODUCED),
        ("§3.3 Contribution rate with CPI a point higher and stock growth two", "like for like", DIFFERS),
    ],
)
def test_our_figures_cannot_rescue_a_claim_that_the_papers_own_break(claim, comparison, verdict):
    evidence = level(0.3)
    for name, median in (("flat", 0.4), ("dynamic", 0.4), ("pooled_annuity", 0.31)):
        evidence.parts["compare"].median_by_generation.loc[name] = median
    assert row(evidence, claim)[["comparison", "verdict"]].tolist() == [comparison, verdict]


@pytest.mark.filterwarnings("ignore:.*table.csv")
@pytest.mark.parametrize(("years", "verdict"), [(10, DIFFERS), (11, REPRODUCED)])
def test_a_fall_in_pensions_is_judged_at_ages_that_people_reach(years, verdict, tmp_path):
    """If a fifth die each year, 10.7% are alive after ten years and 8.6% after eleven."""
    (tmp_path / "table.csv").write_text("age,qx\n" + "".join(f"{age},0.2\n" for age in range(65, 119)) + "119,1\n")
    members = cdcjax.Members(mortality=cdcjax.read_life_table(tmp_path / "table.csv"))
    evidence = level(0.3)
    evidence = Evidence(evidence.setup.having(members=members), evidence.parts)
    evidence.parts["compare"].replacement[..., years:] = 0.1
    evidence.parts["targets"].replacement[..., 1:] = 0.29
    evidence.parts["targets"].replacement[..., years:] = 0.1
    for claim in ("§5.3 The median real pension is constant", "§7 With a dynamic cap of 5%"):
        found = row(evidence, claim)
        assert found.verdict == verdict and "to 75," in found.basis


@pytest.mark.parametrize("exact_floor", [False, True])
@pytest.mark.slow
def test_the_floor_moves_with_cpi(exact_floor):
    """In a year with a cut h is on that year's floor, so with cuts in over 5% of years the 5th percentile is too."""
    members = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
    run = Run(scenarios=200, generation=9, progress=False)
    setup = Setup(cdcjax.FlatScheme(exact_floor=exact_floor), cdcjax.UKVar(), members, run)
    sample = FlatAgainstDC().run(setup).sel(scheme="flat")
    assert cdcjax.simulate(setup.scheme, members=members, scenarios=200, generation=9).cut_frequency > 0.05
    assert sample.low_margin_over_floor == pytest.approx(0, abs=1e-12)


def test_a_paired_error_matches_the_spread_of_repeated_runs():
    runs, count, random = 400, 2000, np.random.default_rng(0)
    shared, own = random.normal(size=(2, count, runs))

    def design(logs):  # Each "generation" is one repeat. The median of a lognormal has a known error.
        values = np.exp(logs)
        median = np.median(values, axis=0)
        return xr.Dataset(
            {
                "median_by_generation": ("generation", median),
                "median_by_generation_se": ("generation", median * logs.std() * np.sqrt(np.pi / 2 / count)),
                "above_median": (("path", "generation"), values > median),
            }
        )

    lead = paired_lead(design(0.2 + 0.6 * shared + 0.15 * own), design(0.5 * shared))
    assert lead.standard_error.mean() == pytest.approx(lead.value.std(), rel=3 / np.sqrt(2 * runs))


def test_roughness_follows_each_scenario_as_smoothing_does():
    members = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
    setup = Setup(cdcjax.FlatScheme(), cdcjax.BlackScholes(), members, Run(generation=9, progress=False))
    many = Roughness(outer=3, inner=20, schemes=("flat",)).run(setup)
    one = Smoothing(scenario=2, inner=20, schemes=("flat",)).run(setup)
    xr.testing.assert_allclose(many.sel(scenario=2, drop=True), one.sel(age=slice(83)))
    assert len(set(many.excess_return.values[0, :, 1])) == 3
