"""The whole paper as one study."""

import dataclasses
import functools
import hashlib
import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import jax
import platformdirs
import xarray as xr
from tqdm.auto import tqdm

from cdcjax._backends.devices import describe_devices, use_every_core
from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import Simulations, rivals, with_rivals_rates
from cdcjax.analysis.setup import Run, Setup, contribution_rate_of, inputs_of
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import simulations
from cdcjax.analysis.unused import Unused
from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import BlackScholes
from cdcjax.economies.uk_var import UKVar
from cdcjax.membership.members import Members
from cdcjax.parameters import checked_fields, choice, comparable, describe, optional_text, setting
from cdcjax.schemes import FlatScheme
from cdcjax.studies.compare import Compare
from cdcjax.studies.duration import Duration
from cdcjax.studies.lifetime_value import LifetimeValue
from cdcjax.studies.model_risk import ModelRisk
from cdcjax.studies.nested import Nested
from cdcjax.studies.paper.checkpoints import kept_or_computed
from cdcjax.studies.paper.evidence import COLLECTIVE, INDIVIDUAL, Evidence
from cdcjax.studies.paper.parts import pack
from cdcjax.studies.paper.sample import AgainstDC, Sample, contribution_rates
from cdcjax.studies.paper.scorecard import scorecard
from cdcjax.studies.profit import Profit
from cdcjax.studies.simulate import Simulate
from cdcjax.studies.smoothing import Roughness, Smoothing
from cdcjax.studies.targets import Targets
from cdcjax.studies.theory import Theory

Store = Callable[[str, Callable[[], xr.Dataset]], xr.Dataset]
"""Gives the result that it holds under a key, or else computes and keeps it."""

_QUICK = 25
"""How many times fewer scenarios a quick run has."""
_FEWEST_SCENARIOS = 240
_UNSAVED = ("sample", "black_scholes_sample", "long_career", "higher_start", "flat_in_stock", "pooled_in_stock")
"""Parts that only the scorecard's rules need."""
_TABLE_ONE = needs.need(
    "Table 1's views",
    "`economy.growth_margin`",
    lambda setup: getattr(setup.economy, "growth_margin", None) is None,
    "study=paper runs several economies on the same views. Set economy.stock_growth in place of economy.growth_margin.",
)
_NO_PATHS = needs.need(
    "No kept paths",
    "`keep_paths`",
    lambda setup: not (comparable(setup.run, "keep_paths") and setup.run.keep_paths),
    "study={study} keeps no paths. Leave keep_paths at 0, or use study=compare.",
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paper(Study):
    """All 18 figures and both tables, under a scorecard of the paper's claims. A stopped run resumes."""

    scale: str = setting("full", choice("full", "quick"))
    """The size of the reproduction. `quick` has 25 times fewer scenarios."""
    parts: str | None = setting(None, optional_text, silent=True)
    """The folder for [finished parts](validation.md#resuming). Null is the user's cache."""
    store: Store = dataclasses.field(default=lambda key, compute: compute(), repr=False)

    name = "paper"
    needs = (
        needs.FLAT_SCHEME,
        needs.BUILT_IN_RULES,
        needs.SOLVED_CONTRIBUTION,
        needs.PAPERS_WORKFORCE,
        needs.UK_GENERATOR,
        _TABLE_ONE,
        needs.ONE_EMPLOYER,
        needs.NO_SURPRISE,
        needs.RANDOM_SAMPLING,
        _NO_PATHS,
    )
    unused = (unused.VIABILITY_TERMS,)

    def unused_settings(self, setup: Setup) -> list[Unused]:
        return with_rivals_rates(super().unused_settings(setup), None)

    def with_files(self) -> Self:
        use_every_core()
        folder = Path(str(self.parts or platformdirs.user_cache_path("cdcjax") / "parts")).expanduser()
        return dataclasses.replace(self, store=functools.partial(kept_or_computed, folder, describe_devices()))

    def problems(self, setup: Setup) -> list[str]:
        return (
            super().problems(setup)
            or Theory().problems(setup)
            or [problem for study, part in self._plan(setup).values() for problem in study.problems(part)]
        )

    def _plan(self, setup: Setup) -> dict[str, tuple[Study, Setup]]:
        """Each part's study and settings. At full scale, its figures are as precise as the paper's."""
        is_full = self.scale == "full"
        year = setup.members.closure_year // 2
        setup = setup.having(scenarios=max(setup.run.scenarios // (1 if is_full else _QUICK), _FEWEST_SCENARIOS))
        schemes: dict[str, Any] = rivals(setup)
        table_one: dict[str, Any] = {name: getattr(setup.economy, name) for name in checked_fields(Economy)}
        priced = setup.having(economy=BlackScholes(**table_one))
        # With no noise in its factors the generator is Black-Scholes, and with none at all it is the constant economy.
        # Both then share the programs that are already compiled.
        calm = dataclasses.replace(UKVar(**table_one), volatilities=(0.0, 0.0, 0.0))
        still = setup.having(economy=dataclasses.replace(calm, stock_volatility=0.0), scenarios=2)
        sample = setup.having(scenarios=min(setup.run.scenarios, 4000 if is_full else 1000))
        all_stock = {"initial_risky_share": 1.0, "final_risky_share": 1.0}
        in_stock = dataclasses.replace(schemes["flat"], **all_stock)
        dynamic = schemes["dynamic"]
        its_rate = contribution_rate_of(still.having(scheme=in_stock))
        pooled = dataclasses.replace(schemes["pooled_annuity"], contribution_rate=its_rate, **all_stock)
        floor = -priced.economy.cpi_growth / (1 + priced.economy.cpi_growth if in_stock.exact_floor else 1)
        pinned = dataclasses.replace(in_stock, target=floor, cap=floor)
        few = priced.having(scenarios=min(setup.run.scenarios, 10_000))
        profit = Profit(year=year, branches=_FEWEST_SCENARIOS)
        start = dynamic.target + 0.01
        higher = dataclasses.replace(
            dynamic, target=start, cap=None if dynamic.cap is None else max(dynamic.cap, start)
        )
        longer: Any = {
            "entry_age": max(setup.members.entry_age - 5, 15),
            "retirement_age": min(setup.members.retirement_age + 2, 85),
        }
        inner = 1000 if is_full else 100
        nested = Duration(year=year, inner=inner)
        return {
            "theory": (Theory(), setup),
            "compare": (Compare(), setup),
            "targets": (Targets(), setup),
            "model_risk": (ModelRisk(surprises=(-0.01, 0.01)), setup),
            **{f"profit_{name}": (Profit(year=year), priced.having(scheme=schemes[name])) for name in COLLECTIVE},
            "lifetime_value": (LifetimeValue(), priced),
            **{
                f"lifetime_value_{name}": (LifetimeValue(), few.having(scheme=schemes[name]))
                for name in ("dynamic", *INDIVIDUAL)
            },
            "nested": (nested, priced.having(scheme=dynamic)),
            "nested_low_cap": (nested, priced.having(scheme=dataclasses.replace(dynamic, cap=dynamic.target + 0.02))),
            "nested_calibrated": (Nested(year=year, inner=inner), priced.having(scheme=schemes["calibrated"])),
            "smoothing": (Smoothing(inner=200 if is_full else 60), setup),
            "roughness": (Roughness(outer=16, inner=80) if is_full else Roughness(outer=6, inner=40), setup),
            "sample": (Sample(), sample),
            "black_scholes_sample": (Sample(), sample.having(economy=calm)),
            "long_career": (AgainstDC(), sample.having(members=dataclasses.replace(setup.members, **longer))),
            "higher_start": (Simulate(), sample.having(scheme=higher)),
            "constant": (Compare(), still),
            "flat_in_stock": (Simulate(), still.having(scheme=in_stock)),
            "pooled_in_stock": (Simulate(), still.having(scheme=pooled)),
            "profit_in_stock": (profit, few.having(scheme=in_stock)),
            "profit_pinned": (profit, few.having(scheme=pinned)),
        }

    def compute(self, setup: Setup) -> xr.Dataset:
        papers = Setup(FlatScheme(), UKVar(), Members(), setup.having(generation=Run.generation).run)
        if _key(self, setup) != _key(self, papers):
            warnings.warn(
                "These are not the paper's settings, so a verdict of 'differs' may be due to them.", stacklevel=2
            )
        done: dict[str, xr.Dataset] = {}

        def once(study: Study, part: Setup, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
            if (key := _key(study, part)) not in done:
                done[key] = self.store(key, compute)
            return done[key]

        def simulate(singles: Sequence[Setup]) -> list[xr.Dataset]:
            """The first that is missing is run together with all those after it that are."""
            fresh: dict[int, xr.Dataset] = {}

            def compute(place: int) -> xr.Dataset:
                if place not in fresh:
                    missing = [at for at in range(place, len(singles)) if _key(Simulate(), singles[at]) not in done]
                    fresh.update(zip(missing, simulations([singles[at] for at in missing]), strict=True))
                return Simulate().stamped(fresh[place], singles[place])

            return [once(Simulate(), single, functools.partial(compute, place)) for place, single in enumerate(singles)]

        def result_of(study: Study, part: Setup) -> xr.Dataset:
            if not isinstance(study, Simulations):
                return once(study, part, lambda: study.run(part))
            return study.stamped(study.combine(part, simulate), part)

        plan = self._plan(setup)
        steps = tqdm(plan.items(), "paper", unit=" parts", leave=False, disable=not setup.run.progress or None)
        parts = {name: result_of(*step) for name, step in steps}
        verdicts = scorecard(Evidence(setup, parts | {"rates": contribution_rates(setup)}))
        result = pack({name: part for name, part in parts.items() if name not in _UNSAVED}).merge(verdicts)
        return result.assign_attrs(verdicts.attrs, scenarios=int(parts["compare"].attrs["scenarios"]))


def _key(study: Study, setup: Setup) -> str:
    """A digest of all that a result depends on. It reads the arrays, so a life table's contents count."""
    leaves, structure = jax.tree.flatten(inputs_of(setup))
    run = {name: value for name, value in describe(setup.run).items() if name != "progress"}
    digest = hashlib.sha256(json.dumps([study.name, describe(study), run, str(structure)]).encode())
    for leaf in leaves:
        digest.update(repr(leaf.shape).encode() + (leaf + 0.0).tobytes())
    return digest.hexdigest()
