"""Everything in `cdcjax.__all__`."""

from cdcjax.analysis.generations import Payments
from cdcjax.analysis.outcomes import Pensions
from cdcjax.analysis.own_classes import restore
from cdcjax.analysis.projection import Projection, draw_shocks, project
from cdcjax.api import compare, read_life_table, read_members, read_scenarios, run, simulate, write_scenarios
from cdcjax.economies.base import Economy, Market, Outlook
from cdcjax.economies.black_scholes import BlackScholes, ConstantEconomy
from cdcjax.economies.curve_file import CurveFileEconomy
from cdcjax.economies.file import FileEconomy
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.economies.uk_var import UKVar
from cdcjax.errors import NumericalError, SettingsError
from cdcjax.fund.accrual import FundState
from cdcjax.fund.hooks import Pots, Valuation, Workers
from cdcjax.fund.sharing import Generations
from cdcjax.membership.life_table import LifeTable
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import Mortality
from cdcjax.membership.records import Membership
from cdcjax.membership.settings import MemberType
from cdcjax.readers.scenarios import ScenarioFile
from cdcjax.reporting.folder import load
from cdcjax.reporting.sweeps import gather
from cdcjax.results import plot, save, tables
from cdcjax.schemes import (
    AgeBasedScheme,
    CalibratedScheme,
    CollectiveDrawdown,
    CollectiveScheme,
    DCAnnuity,
    DynamicScheme,
    FlatScheme,
    MarketPricedScheme,
    MultiEmployer,
    PooledAnnuity,
    RetirementOnly,
    RoyalMail,
    Scheme,
    SolidarityScheme,
)
