"""The `cdcjax` command."""

import os
import sys

import hydra
from hydra.errors import HydraException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cdcjax.command.arguments import CONFIGS, GROUPS, for_hydra, unreadable
from cdcjax.command.job import print_in_utf8, run_alone, run_job
from cdcjax.command.sweep import reported
from cdcjax.errors import CdcjaxError
from cdcjax.version import __version__

_HELP = """\
cdcjax: a Monte Carlo laboratory for UK collective defined contribution pension funds

Usage: cdcjax [study=NAME] [scheme=NAME] [economy=NAME] [key=value ...]

Studies (the first is the default):
{studies}

Schemes:   {schemes}
Economies: {economies}

Common keys (rates are fractions, so write 0.05 for 5%):
  scenarios=100000  seed=0  generation=60  keep_paths=0  precision=float64  out=FOLDER  overwrite=false
  scheme.cap  scheme.target  scheme.accrual_rate  scheme.contribution_rate
  economy.stock_growth  economy.stock_volatility  economy.bond_growth  economy.cpi_growth  economy.wage_growth
  members.entry_age  members.retirement_age  members.closure_year  mortality.table

Examples:
  cdcjax scenarios=5000                                   a quick comparison of the six designs
  cdcjax 'study.designs={{ours: {{cap: 0.02}}, rival: {{name: dynamic}}}}'    your own, against the first
  cdcjax study=stress 'study.stresses={{crash: {{stock_return: [-0.3]}}}}'  a stated path; omit it for the standard set
  cdcjax study=simulate scheme=dynamic scheme.cap=0.02    one design, with a lower cap
  cdcjax study=valuation members.path=members.csv members.assets=2.8e8
                                                          today's increase, and each member's statement
  cdcjax study=valuation members.path=members.csv economy.curve=curve.csv economy.growth_margin=0.03
                                                          the same on gilts plus a margin
  cdcjax study=simulate economy=file economy.path=my.csv  your own scenarios
  cdcjax --multirun study=simulate scheme.cap=0.02,0.05   a sweep, with one report for all its jobs
  cdcjax config=outputs/earlier/config.yaml seed=1        an earlier run again, with one change
  cdcjax scheme=dynamic economy=uk_var --cfg job          every key and its value, without running

Each run writes a new folder under outputs/. Open its report.html. Hydra's own flags: cdcjax --hydra-help\
"""


def _help() -> str:
    studies = [f"  {name:<15} {(study.__doc__ or '').splitlines()[0]}" for name, study in GROUPS["study"].items()]
    schemes, economies = (", ".join(GROUPS[group]) for group in ("scheme", "economy"))
    return _HELP.format(studies="\n".join(studies), schemes=schemes, economies=economies)


def main() -> None:
    print_in_utf8()
    arguments = sys.argv[1:]
    if {"-h", "--help", "--version"} & set(arguments):
        print(f"cdcjax {__version__}" if "--version" in arguments else _help())
        return
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, rather than print a traceback of its own.
    OmegaConf.register_new_resolver("either", lambda first, second: str(first or second), replace=True)
    try:
        line = for_hydra(arguments)
        if line.is_plain_run:  # `hydra.main` would compose the config twice, the first time only to learn that.
            with hydra.initialize_config_dir(str(CONFIGS), "cdcjax", version_base="1.3"):
                config = hydra.compose("config", line.overrides)
            run_alone(config)
        else:
            sys.argv[1:] = [*line.overrides, *line.flags]
            with reported():
                hydra.main(str(CONFIGS), "config", version_base="1.3")(run_job)()
    except OverrideParseException as error:
        sys.exit(f"cdcjax: {unreadable(error.override.lstrip('+'))}")
    except (CdcjaxError, HydraException, OmegaConfBaseException) as error:
        sys.exit(f"cdcjax: {str(error).split('Config search path')[0].replace('++', '').strip()}")
    except OSError as error:  # Hydra writes a sweep's folders itself.
        sys.exit(f"cdcjax: {error}. Check that out can be written, and has room.")
    except KeyboardInterrupt:
        print("cdcjax: interrupted.", file=sys.stderr)
        sys.exit(130)
