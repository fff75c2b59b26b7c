"""Today's valuation, and how it would change on other assumptions.

| Module | Subject |
| --- | --- |
| `analysis/position.py` | The increase and the expected cash flows |
| `basis.py`, `basis_page.py` | The assumptions, and the sheet and the tables from which the valuation can be rebuilt |
| `members.py` | Each member's share of the assets and pension, and their totals |
| `retiring.py` | The pension that staying earns, and its range, which alone needs any scenarios |
| `factors.py` | Factors for transfers, cash, and early and late retirement |
| `contents.py` | What else the regulations require: head counts, benefits in payment, spread cuts and one-offs |
| `working.py`, `working_book.py` | Chosen members' values and the assets, as a workbook of live formulas |
| `statements.py` | A page for each member and each employer, from `statement.jinja` and `employer.jinja` |
| `previous.py`, `matching.py`, `year.py`, `carried.py` | Last year's valuation, its members, and what a year moves |
| `change.py`, `change_page.py` | The analysis of change |
| `movements.py`, `basis_changes.py`, `movements_page.py` | Since last year: members, deaths, queries and the basis |
| `totals.py`, `findings.py`, `page.py` | What trustees may see, the report's sentences, and its tables and charts |
"""

import dataclasses
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from cdcjax._backends.jobs import using
from cdcjax.analysis import needs, unused
from cdcjax.analysis.by_employer import payroll_of
from cdcjax.analysis.position import Changes, Opening, cash_flows, opening, position
from cdcjax.analysis.rows import rows_of
from cdcjax.analysis.setup import Setup, build, scenario_count
from cdcjax.analysis.study import Study, check_file_start
from cdcjax.analysis.unused import Unused
from cdcjax.engine.simulate import Model, evaluate
from cdcjax.membership.population import Population
from cdcjax.parameters import field_problems, flag, numbers, optional_text, rate, setting
from cdcjax.studies.valuation.basis import asset_classes, demographic_basis, financial_basis
from cdcjax.studies.valuation.basis_changes import changes_of_basis
from cdcjax.studies.valuation.carried import Carrier, earlier_cuts
from cdcjax.studies.valuation.change import analysis_of_change
from cdcjax.studies.valuation.contents import of_last_year
from cdcjax.studies.valuation.factors import factors
from cdcjax.studies.valuation.members import members_figures, type_mix, with_file, with_totals
from cdcjax.studies.valuation.movements import movements
from cdcjax.studies.valuation.previous import Previous, as_read, mismatches, opened
from cdcjax.studies.valuation.retiring import as_foreseen, ranges
from cdcjax.studies.valuation.statements import FIELDS, read_template, with_facts
from cdcjax.studies.valuation.working import MOST_MEMBERS, Ids, one_id, working_inputs, working_problems

_MOVES = {"assets": 0.1, "returns": 0.005, "cpi": 0.005, "life_expectancy": 1.0}
"""How far each assumption is moved, down and up."""
_KEY_TERMS = (2, 5, 10, 20, 30, 50)
_RISE = 0.001
"""The rise in yields whose effect is given for each key term."""
_WITHOUT_SIMULATION = (
    unused.CHANCE,
    unused.STORED_SCENARIOS,
    unused.EXPORTED_SCENARIOS,
    unused.KIND_OF_ECONOMY,
    unused.GIVEN_CURVE,
    unused.Unused(("economy.stock_surprise", "mortality.realised_*"), "a valuation uses only what the fund expects"),
    unused.Unused(("members.transfer_rate",), "transfers are paid at their share of the assets, and from next year"),
    unused.Unused(
        ("scheme.cap",),
        "the fund has no pensions yet, and so declares no increase",
        when=lambda setup: not setup.population.has_opening,
    ),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ValuationStudy(Study):
    """Value the fund today: the increase or cut, its sensitivities, factors, and each member's share and pension."""

    ranges: bool = setting(False, flag, "Each member's range of pensions is simulated")
    """Whether to simulate [a low, a middle and a high pension](../guides/members.md#valuation) for each member."""
    working: Ids = setting((), numbers(one_id, 0, MOST_MEMBERS), allows=f"Up to {MOST_MEMBERS} ids", silent=True)
    """The members whose values [`working.xlsx`](../guides/working.md) rebuilds in live formulas, with the scheme's
    assets."""
    previous: Any = setting(None, optional_text, "Last year's valuation", unit="file", allows="A folder", null="None")
    """The folder of last year's valuation, for [an analysis of change](../theory/change.md)."""
    asset_return: float | None = setting(
        None, rate(-0.9, 1, optional=True), "Return on the assets over the year", null="What the assets imply"
    )
    """What the assets earned since last year's valuation, after charges. Null works it out from the assets at the two
    valuations."""
    cpi_increase: float | None = setting(
        None, rate(-0.5, 0.9, optional=True), "Rise in CPI over the year", null="What the pensions imply"
    )
    """The rise in CPI on which the past year's increase was based. Null works it out from the pensions in the two
    membership files."""
    last_year: Previous | None = dataclasses.field(default=None, repr=False)
    """`previous`, opened."""
    carried: dict[str, str] = dataclasses.field(default_factory=dict, repr=False)
    """The record of the settings that have moved on from it."""
    statements: bool = setting(False, flag, silent=True)
    """Whether to write [a page for each member and each employer](../guides/statements.md), under `statements/`."""
    statement_template: str | None = setting(None, optional_text, silent=True)
    """A file with [your own wording](../guides/statements.md#your-own-wording) for members' statements. Null is
    ours."""
    employer_template: str | None = setting(None, optional_text, silent=True)
    """A file with your own wording for employers' pages. Null is the built-in wording."""
    templates: dict[str, str] = dataclasses.field(default_factory=dict, repr=False)
    """The texts of those files, by their keys."""

    name = "valuation"
    needs = (needs.SHARED_FUND, needs.MEMBERS_ONLY, needs.BALANCED)
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.VIABILITY_TERMS._replace(keys=("scheme.member_rate", "scheme.earlier_values")),
        *_WITHOUT_SIMULATION,
    )

    def with_files(self) -> Self:
        keys = [key for key in FIELDS if getattr(self, key) is not None and not field_problems(self)]
        if keys and not self.statements:
            warnings.warn(f"study.{keys[0]} has no effect without study.statements=true.", stacklevel=2)
        paths: dict[str, Any] = {key: str(Path(str(getattr(self, key))).expanduser().absolute()) for key in keys}
        return dataclasses.replace(self, **paths, templates={key: read_template(key, paths[key]) for key in keys})

    def unused_settings(self, setup: Setup) -> list[Unused]:
        rules = super().unused_settings(setup)
        if self.last_year:  # It hands the earlier values on.
            rules = [rule._replace(but=(*rule.but, "scheme.earlier_values")) for rule in rules]
        return [rule for rule in rules if rule not in _WITHOUT_SIMULATION] if self.ranges else rules

    def continued(self, setup: Setup) -> tuple[Self, Setup]:
        if self.previous is None or any(map(field_problems, (self, setup.scheme, setup.economy))):
            return self, setup
        if setup.members.setting_problems():
            return self, setup
        folder = Path(str(self.previous)).expanduser().absolute()
        folder = folder.parent if folder.name == "results.nc" else folder
        carrier = Carrier(opened(folder, setup))
        study = dataclasses.replace(self, previous=str(folder), last_year=carrier.last)
        setup = setup.having(members=carrier.members(setup.members))
        if Study.problems(study, setup) or any(mismatches(carrier.last, setup)):
            return study, setup
        with using(setup.run.backend):
            setup = carrier.with_held_rates(setup.having(scheme=carrier.scheme(setup.scheme)))
        return dataclasses.replace(study, carried=carrier.attributes), setup

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup)
        if self.previous is None:
            given = [key for key in ("asset_return", "cpi_increase") if getattr(self, key) is not None]
            found += [f"study.{key} is about the year since study.previous. Give that, or drop it." for key in given]
        elif self.last_year and not found:
            found += mismatches(self.last_year, setup)
        if not found and setup.members.assets is None and np.any(getattr(setup.scheme, "planned_cuts", None)):
            found.append("Whether scheme.planned_cuts are still needed depends on the assets. Give members.assets.")
        if not found and len(self.working):
            found += working_problems(self.working, setup)
        if not found and self.statements and setup.members.start is None:
            found.append("study.statements writes to the members of a membership file. Give members.path.")
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        model = build(setup.having(precision="float64", sampling="random"))
        check_file_start(setup.economy)
        fund = model.contract
        found = position(setup, fund, model.economy)
        today = found.today
        payroll = payroll_of(setup, fund, 1)
        foreseen = evaluate(as_foreseen, (fund, model.economy, payroll, today.award))

        rows, file = rows_of(setup.members, fund.population)
        earned = rows.relative_pay(payroll) * np.stack(foreseen.earned)[rows.group, rows.wait, rows.employer]
        result = members_figures(rows, found, earned, fund, model.economy, setup)
        result = with_totals(result, rows, setup.members, payroll)
        result = result if file is None else with_file(result, file, setup.members)

        pensions = rows.pensions(fund.population)
        term = np.arange(fund.population.terms)
        result = result.assign(
            assets=today.assets,
            cost_at_target=(pensions * found.values((1 + fund.indexation.target) ** term)).sum(),
            required_before_one_off=(pensions * found.values(today.award.indexation_factor**term)).sum(),
            contribution_rate=fund.contribution_rate,
            instalments=xr.DataArray(np.maximum(1 - today.one_offs, 0), {"instalment_year": np.arange(3)}),
            **today.declared(),
        )
        this_year = {name: amounts[0] for name, amounts in foreseen.first_flows.items()}
        result.update(cash_flows(found, pensions, fund, this_year))
        result.update(financial_basis(found, pensions, fund, result.sizes["year"]))
        result.update(asset_classes(today, setup))
        result.update(demographic_basis(setup, fund.members))
        result.update(factors(found, fund.members, setup.members.workforces, type_mix(rows, setup)))
        if today.assets:
            result.update(_sensitivities(setup, model, today, result.mix_volatility.values))
        if len(self.working):
            result.update(working_inputs(self.working, result, rows, found, fund, setup))
        if self.statements and file is not None:
            result = with_facts(result, rows, file, setup.members, payroll, self.last_year).assign_attrs(self.templates)
        if last := self.last_year:
            result.update(analysis_of_change(last, setup, float(today.assets), self.asset_return, self.cpi_increase))
            result.update(earlier_cuts(last.result))
            result.update(of_last_year(last.result))
            result.update(movements(last, setup, self.cpi_increase))
            result.update(changes_of_basis(last, setup, result, self.unused_settings(setup)))
        if self.ranges:
            result.update(ranges(setup, rows))
        return result.assign_attrs(as_read(setup) | self.carried, scenarios=scenario_count(setup) if self.ranges else 0)


def _sensitivities(setup: Setup, model: Model, today: Opening, mix_volatilities: np.ndarray) -> xr.Dataset:
    """Repeat the valuation with one thing changed at a time. The strategy stays as planned."""
    fund = model.contract

    def declared(assets: float = 0, life_expectancy: float = 0, **changes: Any) -> dict[str, Any]:
        population = _outliving(setup, fund.population, life_expectancy) if life_expectancy else fund.population
        population = dataclasses.replace(population, opening_assets=today.assets * (1 + assets))
        return opening(fund.with_population(population), model.economy, Changes(**changes)).declared()

    before = today.declared()
    pairs = [[declared(**{name: move}) for move in (-size, size)] for name, size in _MOVES.items()]
    tables = {f"moved_{name}": [[case[name] for case in pair] for pair in pairs] for name in before}
    tables["move"] = [[-size, size] for size in _MOVES.values()]
    result = xr.Dataset(
        {name: (("assumption", "direction"), table) for name, table in tables.items()},
        {"assumption": list(_MOVES), "direction": ["down", "up"]},
    )
    economy = setup.economy
    if economy.central_estimate == "mean" and economy.shock_count and mix_volatilities.any():
        on_median = declared(mixes=tuple(np.exp(-(mix_volatilities**2) / 2)))
        result.update({f"on_median_{name}": on_median[name] for name in ("indexation", "increase", "one_off")})
    if today.curve:
        # Each rise fades to nothing at the next key terms, so that together they move every yield alike.
        terms = np.arange(1, fund.population.terms)
        after = [declared(yields=_RISE * np.interp(terms, _KEY_TERMS, row)) for row in np.eye(len(_KEY_TERMS))]
        for name in ("indexation", "one_off"):
            changes = [case[name] - before[name] for case in after]
            result[f"{name}_by_key_term"] = xr.DataArray(changes, {"key_term": list(_KEY_TERMS)})
    return result


def _outliving(setup: Setup, population: Population, years: float) -> Population:
    """Every table, partners' too, gives this much more life from its type's retirement age.

    Only the lives change. The pensions stay as the contract's `population` holds them.
    """
    forces = setup.members.workforces
    changed = []
    for force in forces:
        age = forces[force.type].retirement_age
        partners = force.partners._replace(mortality=force.partners.mortality.outliving(years, age))
        changed.append(dataclasses.replace(force, mortality=force.mortality.outliving(years, age), partners=partners))
    outliving = setup.members.population_of(changed, dependants=setup.scheme.has_dependants)
    groups = (
        dataclasses.replace(new, opening=old.opening, pay=old.pay, contributions=old.contributions)
        for new, old in zip(outliving.groups, population.groups, strict=True)
    )
    return dataclasses.replace(outliving, groups=tuple(groups))
