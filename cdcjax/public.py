"""Everything in `cdcjax.__all__`."""

from cdcjax.analysis.own_classes import restore
from cdcjax.analysis.projection import draw_shocks, project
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
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import Mortality
from cdcjax.membership.settings import MemberType
from cdcjax.reporting.folder import load
from cdcjax.reporting.sweeps import gather
from cdcjax.results import plot, save, tables
from cdcjax.schemes import (
    AgeBasedScheme,
    CalibratedScheme,
    CollectiveDrawdown,
    DCAnnuity,
    DynamicScheme,
    FlatScheme,
    MarketPricedScheme,
    MultiEmployer,
    PooledAnnuity,
    RetirementOnly,
    RoyalMail,
    SolidarityScheme,
)
