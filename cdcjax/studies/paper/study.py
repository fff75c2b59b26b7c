"""The runs of other studies that make up the paper. Each is kept as it finishes, so that a stopped run resumes."""

import contextlib
import dataclasses
import hashlib
import json
import warnings
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import jax
import platformdirs
import xarray as xr

from cdcjax import progress
from cdcjax._backends.devices import describe_devices
from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import Simulations, rivals, with_rivals_rates
from cdcjax.analysis.setup import Run, Setup, contribution_rate_of, inputs_of
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import simulations
from cdcjax.analysis.unused import Unused
from cdcjax.drafts import reason, whole_file
from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import BlackScholes
from cdcjax.economies.uk_var import UKVar
from cdcjax.errors import SettingsError
from cdcjax.membership.members import Members
from cdcjax.parameters import checked_fields, choice, comparable, describe, optional_text, setting
from cdcjax.reporting.folder import write_netcdf
from cdcjax.schemes import FlatScheme
from cdcjax.source import source_digest
from cdcjax.studies.compare import Compare
from cdcjax.studies.duration import Duration
from cdcjax.studies.lifetime_value import LifetimeValue
from cdcjax.studies.model_risk import ModelRisk
from cdcjax.studies.nested import Nested
from cdcjax.studies.paper.claims import scorecard
from cdcjax.studies.paper.evidence import (
    COLLECTIVE,
    COMPARATORS,
    ContributionRates,
    Evidence,
    FlatAgainstDC,
    Sample,
    floor_on_h,
)
from cdcjax.studies.profit import Profit
from cdcjax.studies.simulate import Simulate
from cdcjax.studies.smoothing import Roughness, Smoothing
from cdcjax.studies.targets import Targets
from cdcjax.studies.theory import Theory

_QUICK = 25
"""How many times fewer scenarios a quick run has."""
_FEWEST_SCENARIOS = 240
_UNSAVED = (
    "rates",
    "sample",
    "black_scholes_sample",
    "long_career",
    "higher_start",
    "flat_in_stock",
    "pooled_in_stock",
)
"""The parts that only the claims need."""
_TABLE_ONE = needs.need(
    "Table 1's views",
    "`economy.growth_margin`",
    lambda setup: getattr(setup.economy, "growth_margin", None) is None,
    "study=paper runs several economies on the same views. Set economy.stock_growth in place of economy.growth_margin.",
)
_ONE_STOCK = needs.need(
    "One stock and bonds",
    "`economy.assets`, `scheme.growth_mix` and `scheme.matching_mix`",
    lambda setup: not (setup.economy.assets or setup.scheme.has_mixes),
    "study=paper tests the paper's claims, which are about one stock and bonds. Leave out economy.assets, "
    "scheme.growth_mix and scheme.matching_mix, or use study=compare.",
)
_NO_PATHS = needs.need(
    "No kept paths",
    "`keep_paths`",
    lambda setup: not (comparable(setup.run, "keep_paths") and setup.run.keep_paths),
    "study={study} keeps no paths. Leave keep_paths at 0, or use study=compare.",
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paper(Study):
    """Reproduce the paper's 18 figures and two tables, with a scorecard of its claims."""

    scale: str = setting("full", choice("full", "quick"))
    """The size of the reproduction. `quick` has 25 times fewer scenarios."""
    parts: str | None = setting(None, optional_text, silent=True)
    """The folder for [finished parts](../guides/paper.md#resuming). Null is the user's cache."""
    folder: Path | None = dataclasses.field(default=None, repr=False)

    name = "paper"
    needs = (
        needs.FLAT_SCHEME,
        needs.BUILT_IN_RULES,
        needs.SOLVED_CONTRIBUTION,
        needs.PAPERS_WORKFORCE,
        needs.UK_GENERATOR,
        _TABLE_ONE,
        _ONE_STOCK,
        needs.ONE_EMPLOYER,
        needs.NO_SURPRISE,
        needs.RANDOM_SAMPLING,
        _NO_PATHS,
    )
    unused = (unused.VIABILITY_TERMS,)

    def unused_settings(self, setup: Setup) -> list[Unused]:
        return with_rivals_rates(super().unused_settings(setup), None)

    def with_files(self) -> Self:
        folder = self.parts or platformdirs.user_cache_path("cdcjax") / "parts"
        return dataclasses.replace(self, folder=Path(str(folder)).expanduser())

    def problems(self, setup: Setup) -> list[str]:
        return (
            super().problems(setup)
            or Theory().problems(setup)
            or [problem for study, part in self.plan(setup).values() for problem in study.problems(part)]
        )

    def plan(self, setup: Setup) -> dict[str, tuple[Study, Setup]]:
        """Return each part's study and settings, by its name. At full scale, figures are as precise as the paper's."""
        is_full = self.scale == "full"
        setup = setup.having(scenarios=max(setup.run.scenarios // (1 if is_full else _QUICK), _FEWEST_SCENARIOS))
        sample = setup.having(scenarios=min(setup.run.scenarios, 4000 if is_full else 1000))
        year = setup.members.closure_year // 2
        inner = 1000 if is_full else 100

        # Every economy has Table 1's views. With no noise in its factors the generator is Black-Scholes, and with none
        # at all it is the constant economy. Both then share the programs that are already compiled.
        views: Any = {name: getattr(setup.economy, name) for name in checked_fields(Economy)}
        priced = setup.having(economy=BlackScholes(**views))
        few_priced = priced.having(scenarios=min(setup.run.scenarios, 10_000))
        calm = dataclasses.replace(UKVar(**views), volatilities=(0.0, 0.0, 0.0))
        constant = setup.having(economy=dataclasses.replace(calm, stock_volatility=0.0), scenarios=2)

        schemes: dict[str, Any] = rivals(setup)
        dynamic = schemes["dynamic"]
        low_cap = dataclasses.replace(dynamic, cap=dynamic.target + 0.02)
        first_h = dynamic.target + 0.01
        cap = None if dynamic.cap is None else max(dynamic.cap, first_h)
        higher_start = dataclasses.replace(dynamic, target=first_h, cap=cap)
        all_stock = {"initial_risky_share": 1.0, "final_risky_share": 1.0}
        in_stock = dataclasses.replace(schemes["flat"], **all_stock)
        its_rate = contribution_rate_of(constant.having(scheme=in_stock))
        pooled_in_stock = dataclasses.replace(schemes["pooled_annuity"], contribution_rate=its_rate, **all_stock)
        floor = floor_on_h(in_stock, priced.economy.cpi_growth)
        pinned = dataclasses.replace(in_stock, target=floor, cap=floor)

        members = setup.members
        ages: Any = {"entry_age": max(members.entry_age - 5, 15), "retirement_age": min(members.retirement_age + 2, 85)}
        return {
            "theory": (Theory(), setup),
            "compare": (Compare(), setup),
            "targets": (Targets(), setup),
            "model_risk": (ModelRisk(surprises=(-0.01, 0.01)), setup),
            **{f"profit_{name}": (Profit(year=year), priced.having(scheme=schemes[name])) for name in COLLECTIVE},
            "lifetime_value": (LifetimeValue(), priced),
            **{
                f"lifetime_value_{name}": (LifetimeValue(), few_priced.having(scheme=schemes[name]))
                for name in ("dynamic", *COMPARATORS)
            },
            "nested": (Duration(year=year, inner=inner), priced.having(scheme=dynamic)),
            "nested_low_cap": (Duration(year=year, inner=inner), priced.having(scheme=low_cap)),
            "nested_calibrated": (Nested(year=year, inner=inner), priced.having(scheme=schemes["calibrated"])),
            "smoothing": (Smoothing(inner=200 if is_full else 60), setup),
            "roughness": (Roughness(outer=16, inner=80) if is_full else Roughness(outer=6, inner=40), setup),
            "rates": (ContributionRates(), setup),
            "sample": (Sample(), sample),
            "black_scholes_sample": (Sample(), sample.having(economy=calm)),
            "long_career": (FlatAgainstDC(), sample.having(members=dataclasses.replace(members, **ages))),
            "higher_start": (Simulate(), sample.having(scheme=higher_start)),
            "constant": (Compare(), constant),
            "flat_in_stock": (Simulate(), constant.having(scheme=in_stock)),
            "pooled_in_stock": (Simulate(), constant.having(scheme=pooled_in_stock)),
            "profit_in_stock": (Profit(year=year, branches=_FEWEST_SCENARIOS), few_priced.having(scheme=in_stock)),
            "profit_pinned": (Profit(year=year, branches=_FEWEST_SCENARIOS), few_priced.having(scheme=pinned)),
        }

    def compute(self, setup: Setup) -> xr.Dataset:
        papers = Setup(FlatScheme(), UKVar(), Members(), setup.having(generation=Run.generation).run)
        if _key(self, setup) != _key(self, papers):
            warnings.warn(
                "These are not the paper's settings, so a verdict of 'differs' may be due to them.", stacklevel=2
            )
        plan = self.plan(setup)
        finished = Finished(self.folder)
        parts = {}
        with progress.stage("parts", len(plan)) as advance:
            for name, (study, own) in plan.items():
                parts[name] = finished.result(study, own)
                advance(1)
        verdicts = scorecard(Evidence(setup, parts))
        result = pack({name: part for name, part in parts.items() if name not in _UNSAVED}).merge(verdicts)
        return result.assign_attrs(verdicts.attrs, scenarios=int(parts["compare"].attrs["scenarios"]))


class Finished:
    """The runs that have finished, so that none is made twice. With a folder, they outlast this process.

    A run is saved whole or not at all, and is always read back, so a resumed study sees what an unbroken one does.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._results: dict[str, xr.Dataset] = {}

    def result(self, study: Study, setup: Setup) -> xr.Dataset:
        """Return a study's result, running only what is missing. Studies of several schemes share their simulations."""
        if isinstance(study, Simulations):
            return study.stamped(study.combine(setup, self._simulations), setup)
        if not self._has(key := _key(study, setup)):
            self._keep(key, study.run(setup))
        return self._results[key]

    def _simulations(self, setups: Sequence[Setup]) -> list[xr.Dataset]:
        keys = [_key(Simulate(), setup) for setup in setups]
        missing = {key: setup for key, setup in zip(keys, setups, strict=True) if not self._has(key)}
        for (key, setup), result in zip(missing.items(), simulations(list(missing.values())), strict=True):
            self._keep(key, Simulate().stamped(result, setup))
        return [self._results[key] for key in keys]

    def _path(self, key: str) -> Path | None:
        """Name a run's file after the code too. If that was edited while it ran, no name can say what made the run."""
        if self._folder is None or (source := source_digest()) is None:
            return None
        versions = " ".join(map(metadata.version, ("jax", "jaxlib", "numpy")))
        digest = hashlib.sha256(source + f"{versions} {describe_devices()} {key}".encode())
        return self._folder / f"{digest.hexdigest()[:32]}.nc"

    def _has(self, key: str) -> bool:
        if key not in self._results and (path := self._path(key)):
            with contextlib.suppress(OSError, ValueError, KeyError):  # A missing or damaged run is made again.
                self._results[key] = xr.load_dataset(path, engine="h5netcdf")
        return key in self._results

    def _keep(self, key: str, result: xr.Dataset) -> None:
        if path := self._path(key):
            try:
                with whole_file(path) as draft:
                    write_netcdf(result, draft)
                result = xr.load_dataset(path, engine="h5netcdf")
            except (OSError, ValueError) as error:
                raise SettingsError(
                    f"Cannot keep finished parts in {self._folder}: {reason(error)}. Give another in study.parts."
                ) from None
        self._results[key] = result


def _key(study: Study, setup: Setup) -> str:
    """Digest all that a result depends on. This reads the arrays, so a life table's contents count."""
    leaves, structure = jax.tree.flatten(inputs_of(setup))
    run = {name: value for name, value in describe(setup.run).items() if name != "progress"}
    digest = hashlib.sha256(json.dumps([study.name, describe(study), run, str(structure)]).encode())
    for leaf in leaves:
        digest.update(repr(leaf.shape).encode() + (leaf + 0.0).tobytes())
    return digest.hexdigest()


def pack(parts: dict[str, xr.Dataset]) -> xr.Dataset:
    """Join results in one dataset. Variables and dimensions become `part.name`, and attributes go in `parts`."""
    renamed = [
        part.rename({own: f"{name}.{own}" for own in {*part.variables, *part.dims}}) for name, part in parts.items()
    ]
    attributes = json.dumps({name: part.attrs for name, part in parts.items()}, default=lambda value: value.tolist())
    return xr.merge(renamed, combine_attrs="override").drop_attrs(deep=False).assign_attrs(parts=attributes)


def unpack(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Take apart what `pack` joined."""
    parts = {}
    for name, attributes in json.loads(result.attrs["parts"]).items():
        part = result.drop_vars([own for own in result.variables if not str(own).startswith(f"{name}.")])
        part = part.rename({own: str(own).removeprefix(f"{name}.") for own in {*part.variables, *part.dims}})
        # A part that is made of shared simulations has no record of unused settings.
        parts[name] = part.drop_attrs(deep=False).assign_attrs({"unused": "[]", "no_effect": "{}"} | attributes)
    return parts
