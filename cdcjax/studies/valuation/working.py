"""The members whom `study.working` names, and the inputs from which `working_book.py` rebuilds their values.

The result holds those inputs, so a saved valuation gives the same workbook without its files.
"""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.analysis.position import Position, cash_factors, expected_benefits
from cdcjax.analysis.rows import Rows, rows_of
from cdcjax.analysis.setup import Setup
from cdcjax.fund.collective import Fund
from cdcjax.fund.investment import Schedule
from cdcjax.membership.records import Membership
from cdcjax.studies.valuation.basis import at_saved_level, glide_paths, yearly_rates
from cdcjax.studies.valuation.members import type_mix

MOST_MEMBERS = 50
Ids = Sequence[str | int]


def one_id(key: str, value: Any) -> Iterator[str]:
    """Text, or a whole number that stands for its digits."""
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        yield f"{key}={value!r} is not a member's id. Put it in quotes, as the membership file writes it."


def working_problems(ids: Ids, setup: Setup) -> Iterator[str]:
    """Why a working cannot be given for these members, in a setup that is otherwise sound."""
    scheme: Any = setup.scheme
    _, file = rows_of(setup.members, setup.population)
    if file is None:
        yield "study.working names members of a membership file, and there is none. Give members.path."
        return
    if benefits := scheme.other_benefits():
        yield f"study.working has no formulas for your scheme's own {', '.join(benefits)}. Leave study.working out."
    if not (file.count * file.pension).any():
        yield "study.working has nothing to show, as nobody in the membership file has a pension yet. Leave it out."
    wanted = list(map(str, ids))
    written = file.id.astype(str)
    for own in dict.fromkeys(wanted):
        entries = np.flatnonzero(written == own)
        if wanted.count(own) > 1:
            yield f"study.working has the id {own!r} more than once. Give each once."
        elif len(entries) > 1:
            places = " and ".join(map(file.row_name, entries[:2]))
            yield f"study.working has the id {own!r}, which both {places} have. Give each row an id of its own."
        elif not len(entries):
            yield f"study.working has the id {own!r}, {_why_absent(own, file)}"


def _why_absent(wanted: str, file: Membership) -> str:
    if len(gone := np.flatnonzero(file.gone.id.astype(str) == wanted)):
        reason = list(file.left_out)[file.gone.reason[gone[0]]]
        return f"whose row is left out of the valuation: {reason.lower()}. Choose a member who is valued."
    if "id" not in file.columns:
        return f"but the file has no column of ids. Give the number of a member's row, such as {file.id[0]}."
    plain = wanted.strip().lstrip("0").casefold()
    alike = next((own for own in map(str, file.id) if own.lstrip("0").casefold() == plain), None)
    advice = f"Did you mean {alike!r}?" if alike else f"Its ids are written as in {str(file.id[0])!r}."
    return f"which is not in column {file.columns['id']} of {file.source['path']}. {advice}"


def working_inputs(ids: Ids, result: xr.Dataset, rows: Rows, found: Position, fund: Fund, setup: Setup) -> xr.Dataset:
    """What the sheets need beyond the rest of the `result`. A member's series are NaN after their last payment."""
    population = fund.population
    pensions = rows.pensions(population)
    yearly = yearly_rates(found, pensions, fund, population.terms - 1)
    written = result.member_id.values.astype(str)
    entries = [int(np.argmax(written == str(own))) for own in ids]
    groups, places = rows.group[entries], rows.place[entries]

    def by_year(group: int, place: int) -> xr.Dataset:
        force = setup.members.workforces[group]
        ages = population.groups[group].ages[place:]
        years = np.arange(len(ages))

        def death_rates(mortality: Any, gap: int) -> np.ndarray:
            """For a life that is younger by `gap`. Rounding only tidies the last digit of 1 - (1 - q)."""
            survival = mortality.survival(ages - gap, force.first_death - gap, years)
            return np.round(1 - at_saved_level(survival, ages - gap, fund.members), 15)

        series = {"death_rate": death_rates(force.mortality, 0), "partner_death_rate": np.nan * years}
        if setup.scheme.has_dependants and not force.is_single:
            series["partner_death_rate"] = death_rates(force.partners.mortality, force.partners.age_gap)
        if isinstance(fund.strategy, Schedule):
            series["risky_share"] = np.append(yearly.basis_risky_share, 0)[years]
        else:
            series["risky_share"] = glide_paths(fund.strategy, place + years)[group]
        return xr.Dataset({name: ("working_year", own) for name, own in series.items()}, {"working_year": years})

    inputs = xr.concat(list(map(by_year, groups, places)), "working_member", join="outer")
    benefits, _ = expected_benefits(found, fund)
    level = {
        name: (np.einsum("sgx,gxk->sk", pensions, unit) / found.growth)[:, : result.sizes["year"]].clip(0)
        for name, unit in benefits.items()
    }
    market = yearly.rename(basis_year="working_term")
    inputs = inputs.assign(
        entry=("working_member", entries),
        cpi_growth=market.basis_cpi_growth,
        bond_return=market.basis_bond_return,
        one_off=("instalment_year", found.today.one_offs - 1),
        margin=("mix", [float(found.today.margins[mix]) for mix in result.mix.values]),
        level_pensions=(("status", "year"), level["pensions"]),
    )
    if "cash" in level:
        inputs["level_cash"] = ("year", level["cash"].sum(axis=0))
        inputs["cash_factor"] = ("working_member", cash_factors(found, fund)[0][groups, places])
    if "member_unisex_transfer_value" in result:
        by_type = "working_member", "type"
        weights = type_mix(rows, setup)
        inputs["unisex_weight"] = (by_type, weights[rows.type[entries]])
        inputs["transfer_factor"] = (by_type, found.values()[: len(weights), places].T)
    return inputs.rename({name: f"working_{name}" for name in inputs})
