"""Lanes and XLA run the same program, so every scheme, economy, option and study must agree between them."""

import jax
import numpy as np
import pytest
import xarray as xr

import cdcjax
from cdcjax._backends import on_xla
from cdcjax._backends.kernels import correlation
from cdcjax._backends.scenarios_last import over_last_axis
from small_schemes import GLIDE, ROWS, SURPRISING, members_of, two_types

PLAIN = {"entry_age": 76, "retirement_age": 83, "closure_year": 9}
RISKY = {"risk": 2.0, "improvement": 0.01}
PARTNERS = GLIDE | {"dependant_share": 0.5, "asset_charge": 0.004, "contribution_charge": 0.01}
OPTIONS = {
    "employers": {"shop": {"contribution_rate": 0.1, "leaves": 6}, "college": {"joins": 2, "entry_age": 79}},
    "transfer_rate": 0.05,
    "cash_share": 0.25,
}
HELD_BY_EMPLOYER = {"equivalence": "employer", "review_years": 3}
slow = pytest.mark.slow


def economy_named(name, folder):
    if name != "file":
        kinds = cdcjax.UKVar, cdcjax.UKCurve, cdcjax.BlackScholes, cdcjax.ConstantEconomy
        return {kind.name: kind for kind in kinds}[name]()
    cdcjax.write_scenarios(folder / "markets.csv", cdcjax.UKVar(), scenarios=5)
    return cdcjax.FileEconomy(data=cdcjax.read_scenarios(folder / "markets.csv"))


def members_named(name, folder):
    by_chance = {"deaths": "random", "entrants": 30}
    return {
        "plain": lambda: cdcjax.Members(**PLAIN, mortality=42),
        "improving": lambda: cdcjax.Members(**PLAIN, mortality=cdcjax.Mortality(table=42, improvement=0.01)),
        "uncertain": lambda: cdcjax.Members(**PLAIN, **by_chance, mortality=cdcjax.Mortality(table=42, **RISKY)),
        "employers": lambda: cdcjax.Members(**PLAIN, **OPTIONS, mortality=42),
        "file": lambda: members_of(two_types(SURPRISING, {}), ROWS, folder),
        "file, by chance": lambda: members_of(two_types({}, {}) | by_chance, ROWS, folder),
    }[name]()


def assert_agree(study, scheme, economy, members, **settings):
    lanes, xla = (cdcjax.run(study, scheme, economy, members, backend=name, **settings) for name in ("lanes", "xla"))
    assert (lanes.attrs["backend"], xla.attrs["backend"]) == ("lanes", "xla")
    xr.testing.assert_allclose(lanes, xla, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("scheme", "economy", "members"),
    [
        pytest.param(cdcjax.FlatScheme(**GLIDE), "uk_var", "plain", marks=slow),
        (cdcjax.PooledAnnuity(), "black_scholes", "plain"),
        pytest.param(cdcjax.AgeBasedScheme(**PARTNERS, pricing="by_type"), "black_scholes", "file", marks=slow),
        pytest.param(cdcjax.DynamicScheme(**PARTNERS, pricing="unisex"), "uk_var", "file, by chance", marks=slow),
        pytest.param(cdcjax.CalibratedScheme(**GLIDE), "file", "improving", marks=slow),
        pytest.param(cdcjax.RoyalMail(**PARTNERS), "uk_var", "uncertain", marks=slow),
        pytest.param(cdcjax.MultiEmployer(**GLIDE), "constant", "uncertain", marks=slow),
        pytest.param(cdcjax.RetirementOnly(**PARTNERS), "uk_var", "improving", marks=slow),
        pytest.param(cdcjax.DCAnnuity(dependant_share=0.5), "uk_var", "uncertain", marks=slow),
        pytest.param(cdcjax.CollectiveDrawdown(), "uk_curve", "plain", marks=slow),
        pytest.param(cdcjax.FlatScheme(**PARTNERS), "uk_curve", "employers", marks=slow),
    ],
    ids=lambda part: getattr(part, "name", part),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_paths_agree(scheme, economy, members, tmp_path):
    given = economy_named(economy, tmp_path), members_named(members, tmp_path)
    assert_agree("simulate", scheme, *given, scenarios=5, keep_paths=5, generation=5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("study", "scheme", "economy", "members", "settings"),
    [
        pytest.param("sensitivity", cdcjax.FlatScheme(**GLIDE), "black_scholes", "plain", {}, marks=slow),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                ("sensitivity", cdcjax.DynamicScheme(**PARTNERS, cut_years=3), "uk_var", "improving", {}),
                ("sensitivity", cdcjax.PooledAnnuity(), "uk_var", "plain", {}),
                ("simulate", cdcjax.FlatScheme(), "uk_var", "plain", {"sampling": "sobol", "solver": "bisection"}),
                ("duration", cdcjax.DynamicScheme(), "black_scholes", "plain", {"year": 4, "outer": 6, "inner": 8}),
                ("profit", cdcjax.RetirementOnly(), "black_scholes", "plain", {"year": 4, "method": "plain"}),
                ("lifetime_value", cdcjax.DCAnnuity(), "black_scholes", "plain", {}),
                ("smoothing", cdcjax.FlatScheme(), "uk_var", "plain", {"inner": 4, "schemes": ["flat"]}),
                ("viability", cdcjax.MultiEmployer(), "uk_var", "plain", {}),
                ("stress", cdcjax.FlatScheme(), "uk_var", "plain", {"year": 3, "ages": [80]}),
                ("pooling", cdcjax.DynamicScheme(), "black_scholes", "plain", {"sizes": [100, 1000]}),
                ("employers", cdcjax.DynamicScheme(**HELD_BY_EMPLOYER), "uk_curve", "employers", {"period": 4}),
                ("welfare", cdcjax.FlatScheme(), "black_scholes", "plain", {"designs": {"own": {}}}),
                ("valuation", cdcjax.FlatScheme(**PARTNERS), "uk_var", "file", {}),
            ]
        ),
    ],
    ids=lambda part: getattr(part, "name", part if isinstance(part, str) else ""),
)
def test_studies_agree(study, scheme, economy, members, settings, tmp_path):
    given = economy_named(economy, tmp_path), members_named(members, tmp_path)
    if study == "profit":  # It keeps its branches in float32.
        lanes, xla = (
            cdcjax.run(study, scheme, *given, backend=name, scenarios=8, **settings) for name in ("lanes", "xla")
        )
        xr.testing.assert_allclose(lanes, xla, rtol=1e-6, atol=1e-7)
    else:
        assert_agree(study, scheme, *given, scenarios=8, generation=5, **settings)


@pytest.mark.slow
def test_the_program_for_a_gpu_agrees_when_it_is_run_on_the_cpu(monkeypatch, tmp_path):
    def for_gpu(*given, for_cpu):
        return over_last_axis(*given, for_cpu=False)

    monkeypatch.setattr(on_xla, "_programs", {})
    monkeypatch.setattr(on_xla, "over_last_axis", for_gpu)
    monkeypatch.setitem(correlation._compute.__kwdefaults__, "many", correlation._by_tiles)
    members = members_named("improving", tmp_path)
    assert_agree("simulate", cdcjax.FlatScheme(**PARTNERS), cdcjax.UKVar(), members, scenarios=5, generation=5)


@pytest.mark.slow
def test_project_gives_the_same_called_directly_under_jit_and_under_vmap():
    given = cdcjax.FlatScheme(**GLIDE), cdcjax.BlackScholes(), members_named("plain", None)

    def project(shocks):
        return cdcjax.project(*given, shocks, generation=5, cash_flows=True)

    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(*given[1:], scenarios=301)  # More than one batch, and not a whole number of them.
        direct, *others = project(shocks), jax.jit(project)(shocks), jax.vmap(project)(shocks)
    for other in others:
        for found, wanted in zip(jax.tree.leaves(other), jax.tree.leaves(direct), strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9)
