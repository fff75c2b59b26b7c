"""The one study that holds the ready design problems."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.analysis.unused import Unused
from cdcjax.analysis.welfare import OfWelfare
from cdcjax.economies.black_scholes import BlackScholes
from cdcjax.parameters import checked_fields, choice, comparable, describe, field_problems, setting, with_default
from cdcjax.studies.design.fair_prices import FairPrices
from cdcjax.studies.design.optimise import Optimise
from cdcjax.studies.design.policy import Policy
from cdcjax.studies.design.target import Target

PROBLEMS: dict[str, type[Study]] = {"target": Target, "optimise": Optimise, "fair_prices": FairPrices, "policy": Policy}


def _keys_of(kind: type[Study]) -> list[tuple[str, Any, Any]]:
    return [
        (field.name, field.type, with_default(kind, field.name, field.default)) for field in dataclasses.fields(kind)
    ]


_EveryKey: Any = dataclasses.make_dataclass(
    "_EveryKey",
    {key[0]: key for kind in PROBLEMS.values() for key in _keys_of(kind)}.values(),
    bases=(OfWelfare,),
    frozen=True,
    kw_only=True,
)
"""The settings of all the problems, which the command has under one study."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class SchemeDesign(_EveryKey):
    """Solve for a scheme: hit a growth target, optimise its terms, find fair prices or learn a policy."""

    problem: str = setting("target", choice(*PROBLEMS), "Problem solved", unit="option")
    """Which of the [design problems](../guides/design.md) to solve."""

    name = "design"
    default_economy = BlackScholes

    def _chosen(self) -> Study:
        kind = PROBLEMS[self.problem]
        return kind(**{name: getattr(self, name) for name in checked_fields(kind)})

    def problems(self, setup: Setup) -> list[str]:
        if not comparable(self, "problem"):
            return field_problems(self, "study.")
        given = [key for key, usual in describe(_EveryKey()).items() if not np.array_equal(getattr(self, key), usual)]
        owners = {key: [name for name, kind in PROBLEMS.items() if key in checked_fields(kind)] for key in given}
        ignored = [
            f"study.{key} belongs to study.problem={' or '.join(names)}. Choose that problem, or leave the key out."
            for key, names in owners.items()
            if self.problem not in names
        ]
        return ignored + self._chosen().problems(setup)

    def variants(self, setup: Setup) -> list[Setup]:
        return self._chosen().variants(setup)

    def unused_settings(self, setup: Setup) -> list[Unused]:
        return self._chosen().unused_settings(setup)

    def compute(self, setup: Setup) -> xr.Dataset:
        return self._chosen().compute(setup)
