"""`Members`: the user's settings, and the arrays that are made from them when they are first needed."""

import dataclasses
import functools
from typing import Any, Self

from cdcjax.errors import SettingsError
from cdcjax.membership.from_settings import workforces_of
from cdcjax.membership.groups import classes_of, population_of
from cdcjax.membership.mortality import as_mortality
from cdcjax.membership.placement import Placement, place_rows
from cdcjax.membership.population import Classes, Population
from cdcjax.membership.saved_state import state_problems
from cdcjax.membership.settings import MemberSettings
from cdcjax.membership.workforce import Workforce


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Members(MemberSettings):
    """The people in the fund: when they join, leave and retire, what they earn, and when they die.

    The default is the paper's workforce (section 3.1). One member joins each year at 25, everyone earns the same
    salary, and nobody leaves or dies before retiring at 65. Contributions are paid in years 0 to `closure_year` - 1,
    and the fund then runs off. Ages are in whole years, rates are fractions, and money is in the units of `salary`.

    To start from a real scheme, give `start` the result of `read_members`. Its members then have `assets`, and
    `entrants` and `salary` default to match them. `mortality` is a `Mortality`, or a life table alone.

    >>> import cdcjax
    >>> members = cdcjax.Members(retirement_age=67, leaver_rate={25: 0.1, 55: 0.02})
    >>> members.problems()
    []
    """

    def problems(self) -> list[str]:
        """Everything that is wrong with these settings, including what only a projection of the members shows."""
        try:
            return self.setting_problems() or state_problems(self.state, self.start, self.workforces)
        except SettingsError as error:
            return list(error.problems)

    def with_expected_deaths(self, **risk: Any) -> Self:
        """The same members with no deaths by chance, and with these `mortality.risk` keys for every type."""

        def at_risk(holder: Any) -> Any:
            return holder.mortality and dataclasses.replace(as_mortality(holder.mortality), **risk)

        types = {name: dataclasses.replace(kind, mortality=at_risk(kind)) for name, kind in self.types.items()}
        return dataclasses.replace(self, deaths="expected", mortality=at_risk(self), types=types)

    def with_terms(self, employer: int, **changes: Any) -> Self:
        """The same members with other terms for the employer at this place in `employers`."""
        employers = dict(self.employers)
        label = list(employers)[employer]
        employers[label] = dict(employers[label] or {}) | changes
        return dataclasses.replace(self, employers=employers)

    @functools.cached_property
    def placement(self) -> Placement:
        """The status and the group of each row of the membership file, which there must be."""
        assert self.start is not None
        return place_rows(self, self.start)

    @functools.cached_property
    def workforces(self) -> list[Workforce]:
        """The projected numbers and pay of each group of members. The types come first."""
        return workforces_of(self, self.placement if self.start else None)

    @functools.cached_property
    def classes(self) -> Classes:
        """The employers' pay, for a scheme that sets one accrual rate for each of them."""
        return classes_of(self.workforces)

    def population(self, *, dependants: bool = False) -> Population:
        """The arrays that the fund runs on. With `dependants`, they include the partners' lives."""
        if dependants not in self._populations:
            self._populations[dependants] = self.population_of(self.workforces, dependants=dependants)
        return self._populations[dependants]

    def population_of(self, forces: list[Workforce], *, dependants: bool) -> Population:
        """The same for changed copies of the `workforces`, such as on other life tables."""
        return population_of(self, forces, dependants=dependants)

    @functools.cached_property
    def _populations(self) -> dict[bool, Population]:
        return {}
