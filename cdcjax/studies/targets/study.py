"""Targets and caps for indexation (paper section 7)."""

import dataclasses

import xarray as xr

from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import Simulations, Simulator, rivals, stacked, with_rivals_rates
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.unused import Unused
from cdcjax.parameters import rate, setting, several
from cdcjax.schemes import FlatScheme


@dataclasses.dataclass(frozen=True, kw_only=True)
class Targets(Simulations):
    """Vary the flat scheme's target and the dynamic scheme's cap, and see how pensions grow (section 7)."""

    targets: tuple[float, ...] = setting((0.0, 0.01, 0.02), several(rate(-0.1, 0.1)), "Targets tried")
    """The targets at which to run the flat scheme. Its cap moves with them."""
    caps: tuple[float, ...] = setting((0.02, 0.05), several(rate(-0.1, 0.5)), "Caps tried")
    """The caps at which to run the dynamic scheme."""

    name = "targets"
    omits_later_years = True
    needs = (needs.FLAT_SCHEME, needs.SOLVED_CONTRIBUTION, needs.CONTRIBUTORS)
    unused = (unused.VIABILITY_TERMS,)

    def unused_settings(self, setup: Setup) -> list[Unused]:
        return with_rivals_rates(super().unused_settings(setup), ["dynamic"] if self.caps else [])

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        flat = setup.scheme
        schemes = {f"study.targets has {target:g}": self._flat(flat, target) for target in self.targets}
        schemes |= {f"study.caps has {cap:g}": dataclasses.replace(flat, cap=cap) for cap in self.caps}  # type: ignore[call-arg, misc]
        return [
            f"{key}, but then {problem}"
            for key, scheme in schemes.items()
            for problem in scheme.problems(setup.economy)
        ]

    @staticmethod
    def _flat(scheme: object, target: float) -> FlatScheme:
        """The cap keeps its distance over the target."""
        assert isinstance(scheme, FlatScheme)
        cap = None if scheme.cap is None else scheme.cap + (target - scheme.target)
        return dataclasses.replace(scheme, target=target, cap=cap)

    def combine(self, setup: Setup, simulate: Simulator) -> xr.Dataset:
        dynamic = rivals(setup)["dynamic"]
        schemes = {f"flat, target {100 * target:g}%": self._flat(setup.scheme, target) for target in self.targets}
        schemes |= {f"dynamic, cap {100 * cap:g}%": dataclasses.replace(dynamic, cap=cap) for cap in self.caps}  # type: ignore[call-arg, misc]
        result = stacked(simulate, setup, schemes, "variant")
        terms = [
            (scheme.name, scheme.target, float("nan") if scheme.cap is None else scheme.cap)
            for scheme in schemes.values()
        ]
        columns = zip(("scheme", "target", "cap"), zip(*terms, strict=True), strict=True)
        return result.assign_coords({name: ("variant", list(values)) for name, values in columns})
