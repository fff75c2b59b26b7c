"""The life table as the model will use it."""

import numpy as np
import xarray as xr

from cdcjax.analysis import unused
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import by_type
from cdcjax.membership.life_table import life_table
from cdcjax.membership.mortality import Mortality, as_mortality


class LifeTables(Study):
    """Show the life table as the model will use it: closed, scaled and improved to year 0."""

    name = "mortality"
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.CHANCE,
        unused.Unused(
            ("scheme.*", "economy.*", "members.*", "solver"),
            "the study shows only the members' life tables",
            but=("members.retirement_age", "members.types", "members.path", "members.date"),
        ),
    )

    def compute(self, setup: Setup) -> xr.Dataset:
        members = setup.members
        types = {
            name: _table(as_mortality(kind.mortality), kind.retirement_age) for name, kind in members.kinds().items()
        }
        first = next(iter(types.values()))
        return by_type({name: table for name, table in types.items() if name}, first).assign_attrs(scenarios=0)


def _table(mortality: Mortality, retirement_age: int | None) -> xr.Dataset:
    assert retirement_age is not None
    table = life_table(mortality.table)
    ages = np.arange(table.first_age, mortality.last_age(retirement_age) + 1)
    retired = ages[ages >= retirement_age]
    surviving = np.cumprod(1 - mortality.death_rates(retired, retired - retirement_age))
    variables = {
        "qx": ("age", mortality.death_rates(ages, 0)),
        "realised_qx": ("age", mortality.death_rates(ages, 0, realised=True)),
        "extended": ("age", 1.0 * (ages > table.last_age)),
        "life_expectancy": surviving.sum() + 0.5,
        "retirement_age": retirement_age,
        "table": table.name,
    }
    return xr.Dataset(variables, {"age": ages})
