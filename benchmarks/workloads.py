"""The studies as the benchmarks run them, through the command and through Python, on either of two funds.

Only public names are used, so that an earlier release can run the same work.
"""

import json
import sys
import time
import warnings
from pathlib import Path

REAL = Path(__file__).parents[1] / "tests" / "data" / "real_scheme"
HISTORY = REAL.parent / "release" / "a81fb57" / "inputs" / "history.csv"
_GENERAL = ("scenarios", "generation", "precision", "solver", "backend", "progress")

# Each study's settings, and the one that sets its size, with its usual value. A study with no such key has one size.
STUDIES = {
    "compare": ({}, "scenarios", 100_000),
    "simulate": ({}, "scenarios", 100_000),
    "welfare": ({}, "scenarios", 100_000),
    "valuation": ({}, None, 0),
    "theory": ({}, None, 0),
    "targets": ({}, "scenarios", 100_000),
    "model_risk": ({}, "scenarios", 100_000),
    "calibrate": ({"path": str(HISTORY)}, "scenarios", 100_000),
    "scenarios": ({}, "scenarios", 100_000),
    "profit": ({"year": 20}, "scenarios", 100_000),
    "lifetime_value": ({}, "scenarios", 100_000),
    "nested": ({"year": 20}, "inner", 50_000),
    "duration": ({"year": 20}, "inner", 2000),
    "smoothing": ({}, "inner", 600),
    "viability": ({}, "scenarios", 100_000),
    "employers": ({}, "scenarios", 100_000),
    "illustration": ({}, "scenarios", 100_000),
    "stress": ({}, None, 0),
    "mortality": ({}, None, 0),
    "pooling": ({}, "scenarios", 100_000),
    "sensitivity": ({}, "scenarios", 100_000),
    "design": ({}, "scenarios", 100_000),
    "paper": ({"scale": "quick"}, "scenarios", 100_000),
}
PAPER_ONLY = ("theory", "calibrate", "paper")
NOT_RELEASED = ("illustration",)


def settings_of(study: str, scale: float) -> dict:
    settings, key, usual = STUDIES[study]
    return settings | ({key: max(round(usual * scale), 8)} if key else {})


def command_of(study: str, fund: str, settings: dict) -> list[str]:
    """`fund` is "paper", or the name of a real scheme's file."""
    config = [] if fund == "paper" else [f"config={REAL / fund}.yaml"]
    keys = (f"{key if key in _GENERAL else f'study.{key}'}={value}" for key, value in settings.items())
    return [*config, f"study={study}", *keys]


def real_scheme() -> dict:
    """single_employer.yaml, as the arguments of `cdcjax.run`."""
    import cdcjax

    def lives(table: str) -> cdcjax.Mortality:
        return cdcjax.Mortality(table=table, improvement=0.0125, elapsed_years=24)

    members = cdcjax.Members(
        start=cdcjax.read_members(REAL / "single_employer_2027.csv", date="2027-03-31"),
        assets=62e6,
        retirement_age=67,
        closure_year=40,
        early_deaths=True,
        leaver_rate=0.05,
        mortality=lives("S1PMA"),
        types={
            "men": cdcjax.MemberType(mortality=lives("S1PMA"), partner_mortality=lives("S1PFA")),
            "women": cdcjax.MemberType(mortality=lives("S1PFA"), partner_mortality=lives("S1PMA"), partner_age_gap=-3),
        },
    )
    economy = cdcjax.UKCurve(curve=REAL / "curve_2027.csv", growth_margin=0.03, cpi_growth=0.025, wage_growth=0.035)
    scheme = cdcjax.RoyalMail(dependant_share=0.5, asset_charge=0.004)
    return {"scheme": scheme, "economy": economy, "members": members, "generation": 21}


def _time_in_python(study: str, fund: str, settings: dict) -> list[float]:
    """The seconds of a first call, which compiles, and of a second."""
    import cdcjax

    warnings.simplefilter("ignore")
    times = []
    for _ in range(2):
        start = time.perf_counter()
        cdcjax.run(study, **({} if fund == "paper" else real_scheme()), **settings)
        times.append(time.perf_counter() - start)
    return times


if __name__ == "__main__":
    print(json.dumps(_time_in_python(*json.loads(sys.argv[1]))))
