"""What a study can need of the scheme, the economy, the members or the run.

A study lists its needs, and a run that does not meet one is refused before anything is computed.
"""

from collections.abc import Callable
from typing import NamedTuple

from cdcjax.analysis.martingales import arbitrage
from cdcjax.analysis.setup import Setup
from cdcjax.economies.base import DYNAMICS, Economy
from cdcjax.economies.black_scholes import BlackScholes
from cdcjax.economies.file import FileEconomy
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.economies.uk_var import UKVar
from cdcjax.membership.population import Population
from cdcjax.own_code import overrides
from cdcjax.parameters import comparable, origin
from cdcjax.schemes import FlatScheme

_LEAST_VOLATILITY = 0.001


class Need(NamedTuple):
    """A condition that a study cannot do without."""

    name: str
    rules_out: str
    """For the manual: the options that do not meet it."""
    problem: Callable[[str, Setup], str | None]
    """Given the study's name and its setup: the cause and the fix, or None if the need is met."""


def need(name: str, rules_out: str, is_met: Callable[[Setup], bool], message: str) -> Need:
    """A need with one message, in which {study}, {scheme} and {economy} stand for their names."""

    def problem(study: str, setup: Setup) -> str | None:
        if is_met(setup):
            return None
        return message.format(study=study, scheme=getattr(setup.scheme, "name", ""), economy=setup.economy.name)

    return Need(name, rules_out, problem)


def _of_members(is_met: Callable[[Population], bool]) -> Callable[[Setup], bool]:
    """Members that are not valid have errors of their own, and cannot be judged."""
    return lambda setup: bool(setup.members.problems()) or is_met(setup.members.population())


def market_problem(economy: Economy, *, is_traced: bool = False) -> str | None:
    """Why benefits have no market price in this economy, or None if they have one.

    An economy whose settings are traced cannot be tried for arbitrage.
    """
    if economy.has_curve and not isinstance(economy, FileEconomy):
        return _curve_problem(economy, is_traced)
    if not isinstance(economy, BlackScholes):
        own = ", or give your economy bond_prices and risk_prices" if origin(economy) else ""
        return (
            f"economy={economy.name} has no market price for benefits, which needs a model with no arbitrage. Use "
            f"economy=black_scholes or economy=uk_curve{own}."
        )
    if replaced := overrides(economy, BlackScholes, *DYNAMICS, "shocks_per_year"):
        return (
            f"{type(economy).__name__} replaces {' and '.join(replaced)}, so its stock may not be lognormal, as market "
            "prices assume. Use BlackScholes itself, or a real-world study such as simulate."
        )
    return _riskless_stock(economy)


def _curve_problem(economy: Economy, is_traced: bool) -> str | None:
    if not overrides(economy, Economy, "risk_prices"):
        return (
            f"{type(economy).__name__} has a yield curve but no prices of risk. Give it risk_prices(self, factors), "
            "which returns one for each shock."
        )
    if isinstance(economy, UKCurve) and (problem := _riskless_stock(economy)):
        return problem
    # The built-in economy's tests prove it, and settings that are not valid have errors of their own.
    return None if is_traced or type(economy) is UKCurve or economy.problems(None) else arbitrage(economy)


def _riskless_stock(economy: Economy) -> str | None:
    if comparable(economy, "stock_volatility") and economy.stock_volatility < _LEAST_VOLATILITY:
        return (
            f"A riskless stock has no market price of risk. Raise economy.stock_volatility to {_LEAST_VOLATILITY} or "
            "more."
        )
    return None


SHARED_FUND = need(
    "A shared fund",
    "`dc_annuity`, `pooled_annuity`, `solidarity` and `collective_drawdown`",
    lambda setup: setup.scheme.has_shared_fund,
    "study={study} is about a shared fund, and scheme={scheme} has only pots, with no accrued pensions. Choose a "
    "collective scheme, such as scheme=flat or scheme=dynamic.",
)
ACCRUAL = need(
    "Accrual",
    "`dc_annuity`, `pooled_annuity`, `solidarity`, `collective_drawdown` and `retirement_only`",
    lambda setup: setup.scheme.accrues,
    "study={study} is for CDC that accrues pension, not scheme={scheme}. Choose a collective scheme, such as "
    "scheme=flat or scheme=dynamic.",
)
FIXED_ACCRUAL = need(
    "Fixed accrual",
    "Every scheme but `flat`, `age_based` and `royal_mail`",
    lambda setup: setup.scheme.has_fixed_accrual,
    "In scheme={scheme} a higher contribution buys more pension, not faster growth. Use a scheme with fixed accrual, "
    "such as scheme=flat.",
)
FLAT_SCHEME = need(
    "The flat scheme",
    "Every scheme but `flat`",
    lambda setup: setup.scheme.name == FlatScheme.name,
    "study={study} starts from flat accrual, not from scheme={scheme}. Use scheme=flat.",
)
BUILT_IN_RULES = need(
    "Built-in rules",
    "A scheme with rules of your own",
    lambda setup: not (setup.scheme.has_fixed_accrual and setup.scheme.own_rules),
    "study={study} rests on a formula for flat accrual, which cannot follow a rule of your own. Use FlatScheme "
    "itself, or study=profit.",
)
BALANCED = need(
    "Balanced increases",
    "A scheme with an `increase` rule of your own",
    lambda setup: "increase" not in setup.scheme.own_rules,
    "study={study} shares all the assets among the members, which an increase rule of your own need not do. Use "
    "study=stress or study=simulate.",
)
SOLVED_CONTRIBUTION = need(
    "A solved contribution",
    "`scheme.contribution_rate`",
    lambda setup: setup.scheme.contribution_rate is None,
    "study={study} solves the contribution rate. Leave scheme.contribution_rate null.",
)
CONTRIBUTORS = need(
    "Contributors",
    "`members.closure_year=0`, or a membership file in which nobody contributes, with no entrants",
    _of_members(lambda population: population.contributing_years > 0),
    "study={study} is about what contributions buy, and nobody contributes to this fund. Use study=valuation, "
    "study=stress or study=simulate. Or give a members.closure_year after 0, and add entrants with members.entrants "
    "and members.salary.",
)
PAPERS_WORKFORCE = need(
    "The paper's workforce",
    "Every `members.` and `mortality.` key but the ages, the closure year, partners, and the table and its scale",
    _of_members(lambda population: population.groups[0].pay is None and population.groups[0].living is None),
    "study={study} needs the paper's stable workforce. Set only its ages, closure year and life table.",
)
ONE_EMPLOYER = need(
    "One employer",
    "`members.employers`, `members.transfer_rate`, `members.cash_share` and `scheme.equivalence=employer`",
    lambda setup: (
        _of_members(lambda population: not (population.has_employers or population.has_options))(setup)
        and not setup.scheme.sets_rates_by_employer
    ),
    "study={study} does not follow employers, transfers or cash. Leave out members.employers, members.transfer_rate, "
    "members.cash_share and scheme.equivalence, or sweep over study=simulate.",
)
MEMBERS_ONLY = need(
    "Members' own pensions",
    "A restart whose `members.state` holds partners' pensions or pots",
    _of_members(lambda population: not (population.has_saved_partners or population.has_saved_pots)),
    "study={study} shares the assets among the file's rows, and members.state holds partners' pensions or pots that "
    "belong to no row. Use study=simulate, or set members.state=null to value the membership file alone.",
)
NO_SAVED_POTS = need(
    "No saved pots",
    "A restart of `retirement_only`",
    _of_members(lambda population: not population.has_saved_pots),
    "study={study} runs a scheme with accrual, which cannot hold the pots in members.state. Set members.state=null to "
    "start from the membership file alone.",
)
DEATHS_AS_VALUED = need(
    "Deaths as valued",
    "`mortality.realised_scale` and `mortality.realised_improvement`",
    _of_members(lambda population: not population.surprises),
    "A pension's price takes deaths as expected. Leave realised mortality null, or use study=lifetime_value.",
)
GRADIENTS = need(
    "Gradients",
    "`members.deaths=random`",
    lambda setup: setup.members.deaths != "random",
    "study={study} needs gradients, which whole lives do not have. Use members.deaths=expected, or a sweep.",
)
FORMULA_PRICES = need(
    "Prices from a formula",
    "`market_priced`",
    lambda setup: not setup.scheme.has_market_prices,
    "study={study} searches by gradients, and scheme={scheme} would have to solve its prices again for every term at "
    "every step. Optimise scheme=dynamic, or compare terms in a sweep of study=welfare.",
)
MARKET_PRICES = Need(
    "Market prices",
    "Every economy but `black_scholes`, `uk_curve`, and your own if it has `bond_prices` and `risk_prices`",
    lambda _, setup: market_problem(setup.economy),
)
NEW_FUTURES = need(
    "New futures",
    "`economy=file` and `economy=constant`",
    lambda setup: setup.economy.name not in ("file", "constant"),
    "study={study} draws new futures from each year, which economy={economy} cannot do. Use economy=uk_var or "
    "economy=black_scholes.",
)
UK_GENERATOR = need(
    "The UK generator",
    "Every economy but `uk_var` and `uk_curve`",
    lambda setup: isinstance(setup.economy, UKVar) and not isinstance(setup.economy, FileEconomy),
    "study={study} works on uk_var and uk_curve, not economy={economy}. Use economy=uk_var.",
)
NO_SURPRISE = need(
    "No surprise",
    "`economy.stock_surprise`",
    lambda setup: not (comparable(setup.economy, "stock_surprise") and setup.economy.stock_surprise),
    "study={study} sets economy.stock_surprise itself. Leave it at 0. study=model_risk takes "
    "its values in study.surprises.",
)
RANDOM_SAMPLING = need(
    "Random sampling",
    "`sampling=sobol`",
    lambda setup: setup.run.sampling != "sobol",
    "study={study} works out its errors for independent scenarios. Use sampling=random.",
)
