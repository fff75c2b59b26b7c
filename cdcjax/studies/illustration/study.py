"""What would I get? One person's income from this scheme, from an annuity and from drawdown.

`person.py` places them in the scheme, and `incomes.py` follows them through one scenario.
"""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.analysis import needs, unused
from cdcjax.analysis.by_employer import payroll_of
from cdcjax.analysis.setup import Setup, as_floats, build
from cdcjax.analysis.study import Study, check_file_start
from cdcjax.engine.simulate import Model, simulate
from cdcjax.engine.statistics import DECILES, Deciles, Estimate, Mean
from cdcjax.errors import SettingsError
from cdcjax.fund.pots import BoughtAnnuity, PotMix
from cdcjax.parameters import rate, setting
from cdcjax.schemes import DCAnnuity
from cdcjax.studies.illustration.incomes import OPTIONS, Saver, incomes
from cdcjax.studies.illustration.person import Placed, person_problems, placed

_ANNUITY = DCAnnuity()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Illustration(Study):
    """What one person would get from this scheme, from an annuity and from drawdown, on the same contributions."""

    person: Mapping[str, Any] | None = setting(
        None, person_problems, "The person", allows="A map", null="An example", main=True
    )
    """[Who it is for](../guides/illustration.md): `age` and `salary`, and optionally `pot`, `type` and `employer`. Null
    is a new entrant on £30,000."""
    annuity_charge: float = setting(
        _ANNUITY.annuity_charge, rate(0, 0.9), "Annuity's price over a fair one", source="5.3", main=True
    )
    """How much more than its fair price the annuity costs, as a share of that price."""
    drawdown_rate: float | None = setting(
        0.04, rate(0.001, 0.9, optional=True), "Share of the pot drawn at first", null="The scheme's pension", main=True
    )
    """The share of the pot that drawdown pays in its first year. That income then rises with CPI until the pot runs
    out. Null draws what the scheme pays each year."""
    drawdown_risky_share: float = setting(0.5, rate(0, 1), "Share in growth assets during drawdown", main=True)
    """The share of the drawdown pot that is held in the growth mix from retirement on."""

    name = "illustration"
    needs = (needs.SHARED_FUND,)
    unused = (unused.GENERATION, unused.PATHS, unused.VIABILITY_TERMS)

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        try:
            placed(self.person, setup)
        except SettingsError as error:
            return list(error.problems)
        return []

    def compute(self, setup: Setup) -> xr.Dataset:
        member = placed(self.person, setup)
        person, force = member.person, member.force
        if person.salary and not member.pays.any():
            warnings.warn(
                "study.person.salary counts for nothing, as this person has reached the retirement age or their "
                "employer does not contribute before then. Only their pot is illustrated.",
                stacklevel=2,
            )
        model = build(setup)
        check_file_start(setup.economy)
        saver = self._saver(member, setup, model)
        save = dict.fromkeys(("has_run_out", "runs_out_alive", "is_unpriced"), Mean())
        save |= dict.fromkeys(("income", "cash"), Deciles(errors=True))  # type: ignore[arg-type]
        saved = simulate(model, incomes, saver, save=save, years=len(member.pays) - 1, label=self.name)
        if setup.scheme.has_priced_accrual and saved["is_unpriced"].value:
            raise SettingsError(
                "The scheme sets its rates of accrual from those who contribute, and in some of this person's working "
                "years it has nobody of their employer or type. Give it entrants, or choose another "
                "study.person.employer or study.person.type."
            )

        paying = person.age + np.flatnonzero(member.pays)
        result = xr.Dataset(
            {
                **_by_option(saved["income"].estimates).variables("income", "option", "decile", "age"),
                **saved["has_run_out"].variables("run_out_by_age", "age"),
                **saved["runs_out_alive"].variables("run_out_chance"),
                "alive": ("age", member.alive),
                "age_today": person.age,
                "salary": float(person.salary),
                "pot": float(person.pot),
                "contribution_rate": float(saver.payroll.rates[0]),
                "years_paying": len(paying),
                "member_type": force.name,
                "member_employer": setup.members.roster.labels[member.employer] if setup.members.employers else "",
            },
            {"option": list(OPTIONS), "decile": DECILES, "age": member.ages},
            {"scenarios": model.scenarios},
        )
        if len(paying):
            result = result.assign(first_paying_age=paying[0], last_paying_age=paying[-1])
        if setup.members.cash_share and member.wait:
            result = result.assign(_by_option(saved["cash"].estimates)[..., 0].variables("cash", "option", "decile"))
        return result

    def _saver(self, member: Placed, setup: Setup, model: Model) -> Saver:
        """Both pots follow the taper of `dc_annuity`, in the scheme's own mixes, and differ in where it ends."""
        fund = model.contract
        force = member.force
        group = fund.population.groups[force.type]
        place = member.person.age - force.first_age
        scale = force.careers.scale[member.employer].take(place + np.arange(len(member.pays)), mode="clip")
        taper = np.array([_ANNUITY.taper_start, _ANNUITY.taper_end]) + force.retirement_age
        for_annuity, for_drawdown = (
            np.interp(group.ages, taper, [_ANNUITY.initial_risky_share, final])
            for final in (_ANNUITY.final_risky_share, self.drawdown_risky_share)
        )
        saver: Any = {
            "pay": member.person.salary * member.pays * scale / scale[0],
            "pot": member.person.pot,
            "alive": member.alive,
            "payroll": payroll_of(setup, fund, 0, [member.employer]),
            "mix": PotMix(for_annuity, fund.strategy.mixes, setup.economy.bonds_are_riskless).trimmed(force.working),
            "annuity": BoughtAnnuity(self.annuity_charge, on_table=False),  # type: ignore[arg-type]
            "drawdown_weights": for_drawdown,
            "drawdown_rate": self.drawdown_rate,
        }
        return as_floats(Saver(group=force.type, place=place, wait=member.wait, **saver), setup.run.precision)


def _by_option(deciles: Estimate) -> Estimate:
    """Part the rows, in which the options follow one another, and put the options first."""
    parts = deciles.value, deciles.standard_error
    return Estimate.alone(*(part.reshape(len(DECILES), len(OPTIONS), -1).swapaxes(0, 1) for part in parts))
