"""Every study against every option, on a tiny fund.

Each pair is refused before computing, or saves a result. A result differs from the study's plain one exactly when the
option is not named as having no effect.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from cdcjax.analysis.study import Study
from cdcjax.reporting import folder
from cdcjax.studies.registry import STUDIES
from cdcjax.studies.stress import STANDARD
from command_line import cdcjax, summary

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_figures", "quick_compiling", "files")]

# A low cap and a wide glide path make the bounds and the strategy count, even in so short a run.
TINY = (
    "members.entry_age=78 members.retirement_age=83 members.closure_year=8 mortality.table=42 generation=5 "
    "scenarios=48 progress=false"
)
# The standard stresses are all losses, and only a gain takes the fund to its cap.
STRESSES = json.dumps(STANDARD | {"boom": {"stock_return": [0.6]}}, separators=(",", ":"))
PLAIN = {
    "compare": "",
    "simulate": "",
    "welfare": "study.designs={own:{}}",
    "valuation": "",
    "theory": "",
    "targets": "study.targets=[0.01] study.caps=[0.02]",
    "model_risk": "study.surprises=[0.01]",
    "calibrate": "study.path=history.csv",
    "scenarios": "",
    "profit": "study.year=4 study.branches=8",
    "lifetime_value": "",
    "nested": "study.year=4 study.outer=6 study.inner=8",
    "duration": "study.year=4 study.outer=6 study.inner=8",
    "smoothing": "study.inner=4 study.schemes=[flat,dynamic]",
    "viability": "",
    "employers": "study.period=3",
    "continuity": "members.path=members.csv members.assets=150000 scheme.asset_charge=0.003",
    "illustration": "study.person={age:80,salary:30000,pot:5000} study.drawdown_rate=0.15",
    "stress": f"study.year=3 study.ages=[80,86] study.stresses={STRESSES}",
    "mortality": "",
    "pooling": "study.sizes=[100]",
    "sensitivity": "",
    "design": "",
    "design optimise": "study.problem=optimise study.sample=8 study.steps=2 study.cut_prices=[]",
    "design fair_prices": "study.problem=fair_prices study.year=4 study.outer=20 study.inner=16 study.rounds=1",
    "design policy": "scheme=collective_drawdown study.problem=policy study.updates=2 study.batch=8",
    "paper": "study.scale=quick study.parts=parts",
}
YEARS = range(2030, 2036)
FILE = "economy=file economy.path=markets.csv economy.year_zero=start"
TYPES = "members.types={men:{share:5},women:{share:3,mortality:{scale:0.7}}}"
OPTIONS = {
    "scheme.name": [
        f"scheme={name}"
        for name in (
            "dynamic",
            "calibrated",
            "dc_annuity",
            "collective_drawdown",
            "solidarity",
            "retirement_only",
            "multi_employer members.retirement_age=83",
        )
    ],
    "scheme.contribution_rate": ["scheme.contribution_rate=0.1"],
    "scheme.cap": ["scheme.cap=0.01"],
    "scheme.target": ["scheme.target=0.01"],
    "scheme.final_risky_share": ["scheme.final_risky_share=0.5"],
    "scheme.growth_mix": ["scheme.growth_mix={stock:0.6,bonds:0.4}"],
    "scheme.dependant_share": ["scheme.dependant_share=0.5"],
    "scheme.asset_charge": ["scheme.asset_charge=0.005"],
    "scheme.contribution_charge": ["scheme.contribution_charge=0.02"],
    "scheme.largest_cut": ["scheme.largest_cut=0.01"],
    "scheme.pricing": ["scheme.pricing=by_type"],
    "scheme.member_rate": ["scheme.member_rate=0.001"],
    "scheme.review_years": ["scheme.review_years=3"],
    "scheme.commutation_factor": ["scheme.commutation_factor=3"],
    "economy.name": ["economy=constant", "economy=uk_curve", FILE],
    "economy.curve": ["economy.curve=curve.csv"],
    "economy.stock_growth": ["economy.stock_growth=0.06"],
    "economy.volatilities": ["economy.volatilities=[0.02,0.02,0.02]"],
    "economy.stock_surprise": ["economy.stock_surprise=-0.01"],
    "economy.assets": [
        "economy.assets={credit:{margin:0.01,volatility:0.06}} economy.asset_correlations={stock:{credit:0.4}} "
        "scheme.matching_mix={credit:0.5,bonds:0.5}"
    ],
    "members.path": ["members.path=members.csv", "members.path=pensioners.csv"],
    "members.types": [TYPES],
    "members.leaver_rate": ["members.leaver_rate=0.1"],
    "members.early_deaths": ["members.early_deaths=true"],
    "members.partnered": ["members.partnered=0.5"],
    "members.employers": [
        "members.employers={shop:{contribution_rate:0.1,leaves:6},college:{joins:2,entry_age:80}}",
        "scheme=dynamic scheme.equivalence=employer scheme.review_years=2 members.employers={a:{},b:{entry_age:80}}",
    ],
    "members.transfer_rate": ["members.transfer_rate=0.1"],
    "members.cash_share": ["members.cash_share=0.25"],
    "members.retirement_factor": ["members.retirement_factor=neutral"],
    "members.deaths": ["members.deaths=random"],
    "mortality.improvement": [
        "mortality.improvement=3610 mortality.base_year=2020",
        "mortality.improvement=0.01 scheme.dependant_share=0.5",
    ],
    "mortality.projected": ["mortality.projected=true mortality.table=projected.csv mortality.year=2030"],
    "mortality.elapsed_years": ["mortality.elapsed_years=5"],
    "mortality.realised_scale": ["mortality.realised_scale=0.99"],
    "mortality.risk": ["mortality.risk=2"],
    "sampling": ["sampling=sobol"],
    "seed": ["seed=1"],
    "generation": ["generation=4"],
    "horizon": ["horizon=4"],
    "keep_paths": ["keep_paths=2"],
}
STRONGER = {
    # A membership file makes uk_curve the plain run's economy.
    "continuity": {"economy.name": ["economy=constant", "economy=uk_var", FILE]},
    # Dependants make an export longer, whatever their mortality does.
    "scenarios": {"mortality.improvement": ["mortality.improvement=0.01"]},
    # Its later results are chances, which only a larger change moves in so small a sample.
    "viability": {
        "mortality.realised_scale": ["mortality.realised_scale=0.8"],
        "members.transfer_rate": ["members.transfer_rate=0.5"],
        "members.cash_share": ["members.cash_share=0.75 scheme.commutation_factor=1"],
    },
}


@pytest.fixture
def files():
    random = np.random.default_rng(0)
    Path("members.csv").write_text(
        "age,count,salary,accrued_pension\n78,9,30000,0\n80,8,32000,800\n81,8,33000,1200\n85,6,0,2000\n88,4,0,1800\n"
    )
    Path("pensioners.csv").write_text("age,status,accrued_pension,count\n83,pensioner,5000,100\n88,pensioner,6000,80\n")
    rows = [
        f"{scenario},{year},{random.normal(0.07, 0.15):.4f},{0.01 + random.normal(0, 0.003):.4f}"
        for scenario in range(16)
        for year in range(41)
    ]
    Path("markets.csv").write_text("\n".join(["scenario,year,stock_return,real_yield", *rows]))
    rows = [
        f"{age},{year},{0.05 * 1.1 ** (age - 78) * 0.98 ** (year - 2030)}" for age in range(75, 99) for year in YEARS
    ]
    Path("projected.csv").write_text("\n".join(["age,year,qx", *rows, *(f"99,{year},1" for year in YEARS)]))
    Path("curve.csv").write_text("term,real_yield\n1,0.005\n10,0.015\n30,0.012\n")
    # Rates that persist from year to year, as a yield must for uk_curve to be fitted to it.
    rates = np.array([0.025, 0.04, 0.015]) + lfilter([1], [1, -0.6], random.normal(0, 0.005, (40, 3)), axis=0)
    rows = [f"{1980 + year},{cpi},{wages},{real_yield}" for year, (cpi, wages, real_yield) in enumerate(rates)]
    Path("history.csv").write_text("\n".join(["year,cpi_growth,wage_growth,real_yield", *rows]))


def saved(study, option, out, layouts):
    """The result, or None if the pair is refused before computing.

    Writing NetCDF is slow, so it is done only for a result whose variables and attributes are not among `layouts`.
    """
    kind, started, results = STUDIES[study.split()[0]], [], []

    def write(result, path, write_netcdf=folder.write_netcdf):
        results.append(result)
        layout = [(name, part.dims, part.dtype.kind) for name, part in result.variables.items()]
        layout += [(name, type(value)) for name, value in result.attrs.items()]
        if layout in layouts:
            path.touch()
        else:
            layouts.append(layout)
            write_netcdf(result, path)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "run", lambda self, setup: started.append(1) or Study.run(self, setup))
        patch.setattr(folder, "write_netcdf", write)
        try:
            cdcjax(f"study={kind.name} {TINY} {PLAIN[study]} {option} out={out}")
        except SystemExit as stop:
            assert not started, stop.code
            assert not Path(out).exists()
            return None
    return results[0]


def is_same(one, other):
    if "derivative" in one:  # study=sensitivity lists the value of each setting beside its derivatives.
        one, other = (
            result.drop_vars("value").sel(setting=result.derivative.any("outcome")) for result in (one, other)
        )
    try:
        xr.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-12)
    except AssertionError:
        return False
    return one.attrs.get("economy") == other.attrs.get("economy")  # What study=calibrate writes to economy.yaml


def test_every_study_is_walked():
    assert {name.split()[0] for name in PLAIN} == set(STUDIES)


@pytest.mark.parametrize("study", PLAIN)
def test_each_option_counts_or_is_refused_or_is_named(study):
    faults, layouts = [], []
    plain = saved(study, "", "plain", layouts)
    assert plain is not None
    cells = [(key, option) for key, options in (OPTIONS | STRONGER.get(study, {})).items() for option in options]
    for place, (key, option) in enumerate(cells):
        if option in PLAIN[study].split():  # It is the plain run.
            continue
        try:
            result = saved(study, option, f"cell{place}", layouts)
        except Exception as error:
            faults.append(f"{option}: {error!r:.300}")
            continue
        if result is None:
            continue
        if result.attrs["backend"] != "lanes":
            faults.append(f"{option} needs XLA")
        is_named = key in summary(f"cell{place}")["no_effect"]
        if is_same(result, plain) != is_named:
            faults.append(
                f"{option} is {'named as having no effect, but has one' if is_named else 'ignored in silence'}"
            )
    assert not faults, "\n".join(faults)
