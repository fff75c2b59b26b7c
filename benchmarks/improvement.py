"""What a scale of improvement by age and year costs, beside a flat rate."""

from measure import ROOT, Bench


def improvement(bench: Bench) -> None:
    """Whole commands on a real scheme, so that reading the scale counts too. Each is the best of two later runs."""
    scheme = f"config={ROOT / 'tests/data/real_scheme/single_employer.yaml'}"
    for study in ("study=valuation", "study=simulate scenarios=10000"):
        flat, scale = (
            min([bench.cost(f"{scheme} {study} mortality.improvement={pace}").seconds for _ in range(3)][1:])
            for pace in (0.0125, ROOT / "examples/improvement.csv")
        )
        bench.report(f"{study}, a scale by age and year", scale, f"{scale / flat:.2f} x a flat rate")
