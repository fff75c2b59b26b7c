"""An economy that replays scenarios made elsewhere."""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any, Protocol, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cdcjax.economies.base import DYNAMICS, LONG_TERM, Economy, Market, Scalar, ShockSource
from cdcjax.errors import SettingsError
from cdcjax.own_code import overrides
from cdcjax.parameters import choice, field_problems, parameters, rate, section, setting, whole


class StoredScenarios(ShockSource, Protocol):
    """Scenarios whose shocks are the values of `series`, named as in `Market.series`. They stop at `last_year`."""

    @property
    def name(self) -> str: ...

    @property
    def options(self) -> dict[str, Any]: ...

    @property
    def series(self) -> tuple[str, ...]: ...

    @property
    def last_year(self) -> int: ...

    @property
    def has_curve(self) -> bool: ...

    def spot_yields(self) -> dict[int, Float[np.ndarray, "scenarios years"]]: ...


def with_inflation(series: Mapping[str, Any], cpi_growth: Any) -> dict[str, Any]:
    """Make the real returns among some series nominal."""
    returns = {name: (1 + rate) * (1 + cpi_growth) - 1 for name, rate in series.items() if name.endswith("_return")}
    return {**series, **returns}


@section("economy")
@parameters
class ScenarioFileKeys:
    """The command's keys for reading a scenario file. In Python they are the arguments of `read_scenarios`."""

    path: Any = setting(None, label="Scenario file", unit="file", allows="A file", null="None")
    """The CSV, Excel or Parquet [file of scenarios](inputs.md#scenarios)."""
    columns: Any = setting({}, allows="A map")
    """The file's names for ours, as in `{scenario: Trial}`."""
    sheet: Any = setting(None, allows="Text")
    """The one sheet of a workbook to read. Null reads them all."""
    steps_per_year: Any = setting(1, label="Steps a year in the scenario file", allows="1, 2, 4 or 12")
    """How many of the file's steps are compounded into each year."""
    where: Any = setting(None, label="Rows kept from the economy's file", allows="A map", null="All")
    """Keeps the rows with these values, as in `{basis: central}`."""
    returns: Any = setting(
        None,
        label="Form of the scenario file's equity returns",
        unit="option",
        allows="`simple`, `log`, `cumulative`",
        null="Simple",
    )
    """How the file states the returns of the stock and of any other asset classes. Null takes them as simple returns,
    and refuses a file that says otherwise."""
    real_returns: Any = setting(
        None, label="The scenario file's equity returns are after inflation", allows="true, false", null="No"
    )
    """Whether the file's returns are after inflation. Null takes them as nominal, and refuses a file that says
    otherwise."""
    scenarios_in: Any = setting(None, allows="`rows`, `columns`")
    """Whether each row or each column is a scenario, if the file's headings do not say."""
    year_zero: Any = setting(None, allows="`start`, `first_step`")
    """If the file has stock returns at time 0, whether they came before the run (`start`) or are its first step's
    (`first_step`)."""


@parameters
class FileEconomy(Economy):
    """An economy that replays scenarios which were made elsewhere, such as by an adviser's scenario generator.

    Give it the result of `read_scenarios` as `data`, as in `FileEconomy(data=read_scenarios("scenarios.csv"))`. The
    file sets the number of scenarios.

    The long-term rates still set the fund's central estimates, and stand in for any series that the file lacks. But
    the file must give the returns of each risky class of `assets` that a scheme holds.
    Valuations project CPI at `cpi_growth`. Figures that need years after the file's last are left out, or the run is
    refused. If `beyond` is "central", everything earns its central estimate in those years, whatever the shocks.
    """

    data: StoredScenarios | None = dataclasses.field(default=None, metadata={"static": True})
    """The scenarios, as `read_scenarios` returns them."""
    start_cpi_growth: float | None = setting(
        None, rate(-0.5, 0.9, optional=True), "Inflation at the start", null=LONG_TERM
    )
    """CPI growth in year 0. Null is the long-term value."""
    start_real_yield: float | None = setting(
        None, rate(-0.1, 0.2, optional=True), "Real yield at the start", null=LONG_TERM
    )
    """The yield on index-linked bonds in year 0. Null is the long-term value."""
    elapsed_years: int = setting(
        0, whole(0, 1000), "Years of the economy's file that have passed", unit="years", static=True
    )
    """The year of the file that is the run's year 0. A restart sets it."""
    beyond: str = setting(
        "omit",
        choice("omit", "central", "refuse"),
        "After the scenario file ends",
        unit="option",
        words={"omit": "Figures are left out", "central": "Central estimates, with no risk", "refuse": "The run stops"},
        static=True,
    )
    """What to do if a study needs years [after the file's last](../guides/economies.md#past-the-end-of-a-file). `omit`
    leaves out the figures that need them, `central` lets those years earn the central estimates, and `refuse` stops the
    run."""

    name = "file"

    @property
    def _file(self) -> StoredScenarios:
        """`data`, once `problems` has found it to be there."""
        return cast(StoredScenarios, self.data)

    @property
    def years_skipped(self) -> int:
        """The years of the file that come before the run."""
        return self.elapsed_years

    @property
    def last_year(self) -> int:
        """The last year of the run that the file covers."""
        return max(self._file.last_year - self.years_skipped, 0)

    @property
    def _adds_inflation(self) -> bool:
        """A file of real returns with no CPI of its own is made nominal here, so that it follows `cpi_growth`."""
        return bool(self._file.options.get("real_returns")) and "cpi_growth" not in self._file.series

    @property
    def shocks_per_year(self) -> int:
        return len(self._file.series)

    @property
    def class_shocks(self) -> int:
        return 0

    @property
    def bonds_are_riskless(self) -> bool:
        moves = self.start_real_yield is not None or {"cpi_growth", "real_yield"} & set(self._file.series)
        return not (moves or overrides(self, FileEconomy, *DYNAMICS))

    def problems(self, last_year: int | None) -> list[str]:
        if not hasattr(self.data, "series"):
            missing = "FileEconomy needs scenarios. Give it data=read_scenarios(path)."
            return [*field_problems(self, "economy."), missing]
        found = super().problems(last_year)
        if not found and self.beyond == "refuse" and last_year is not None and self.last_year < last_year:
            found.append(self.too_short(last_year))
        if self._file.has_curve and not self.has_curve:
            found.append(
                f"{self._file.name} has a yield curve, which {type(self).__name__} would not see. Subclass "
                "CurveFileEconomy or, for the ten-year yield at every term, read it with columns={'spot_yields': None}."
            )
        return found

    def lacking(self, held: Collection[str]) -> list[str]:
        """A problem for each risky class that is held and is not in the file, where it would seem to have no risk."""
        return [
            f"The scheme can hold {name}, but {self._file.name} has no returns for it. Add a series called "
            f"{name}_return, or name the file's own in economy.columns.{name}_return (or .{name}_index, for levels)."
            for name, terms in self.assets.items()
            if name in held and f"{name}_return" not in self._file.series and not _is_nought(terms["volatility"])
        ]

    def too_short(self, needed: int) -> str:
        """The refusal of a run that needs a year after the file's last."""
        return (
            f"{self._file.name} stops at year {self.last_year}, but this run needs year {needed}. Add the missing "
            "years, or set economy.beyond=central to give them central estimates, with no risk."
        )

    def detach(self) -> tuple[Self, ShockSource | None]:
        layout = Layout(self._file.series, self._file.last_year, self._adds_inflation, self._file.has_curve)
        return dataclasses.replace(self, data=layout), _Extended(self)  # type: ignore[arg-type]

    def start(self) -> tuple[Any, Market]:
        """The only factor is the year."""
        given = {"cpi_growth": self.start_cpi_growth, "real_yield": self.start_real_yield}
        market = self.typical_market()
        return jnp.zeros_like(market.stock_return), market._replace(
            **{name: jnp.asarray(rate) for name, rate in given.items() if rate is not None}
        )

    def advance(self, factors: Any, shocks: Float[Array, " series"]) -> tuple[Any, Market]:
        """The shocks are the file's own values for the year. Any series that it lacks has its central estimate."""
        return factors + 1, self._stored_or(self.typical_market(), factors, shocks)

    def _stored_or(self, central: Market, last_year: Scalar, shocks: Float[Array, " series"]) -> Market:
        """The file's market for the year after `last_year`. Past its end, the further classes are left as NaN."""
        # Chosen here, not in the shocks, so that later years follow the settings and their derivatives.
        is_stored = last_year < self.last_year
        values = dict(zip(self._file.series, shocks, strict=True))
        if self._adds_inflation:
            values = with_inflation(values, central.cpi_growth)
        usual = central._asdict()
        rates = {name: jnp.where(is_stored, value, usual[name]) for name, value in values.items() if name in usual}
        given = {name: values[series] for name in self.assets if (series := f"{name}_return") in values}
        return central._replace(
            **rates,
            asset_returns={name: jnp.where(is_stored, rate, jnp.nan) for name, rate in given.items()},
            is_central=~is_stored if self.central_estimate == "median" else None,
        )

    def _with_central_classes(self, market: Market, real_discount: Any) -> Market:
        """A class earns its central estimate past the file's end, as it does if the file lacks it."""
        returns = super()._with_central_classes(market._replace(asset_returns={}), real_discount).asset_returns
        returns |= {
            name: jnp.where(jnp.isnan(rate), returns[name], rate) for name, rate in market.asset_returns.items()
        }
        return market._replace(asset_returns=returns)


def _is_nought(value: Any) -> bool:
    return not isinstance(value, jax.core.Tracer) and value == 0


@dataclasses.dataclass(frozen=True)
class Layout:
    """All that a compiled program knows of a file, so that files with the same columns and years share one program."""

    series: tuple[str, ...]
    last_year: int
    real_returns: bool
    has_curve: bool

    scenarios = 1
    """A valuation that has kept only this has no scenarios to replay."""

    @property
    def options(self) -> dict[str, Any]:
        return {"real_returns": self.real_returns}


class _Extended:
    """A file's scenarios for any number of years. Those past its end show the central estimates that they earn."""

    def __init__(self, economy: FileEconomy) -> None:
        self._economy = economy
        self._data = economy._file

    @property
    def scenarios(self) -> int:
        return self._data.scenarios

    @functools.cached_property
    def _central(self) -> Float[np.ndarray, " series"]:
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            economy = self._economy
            central = economy.as_expected(economy.typical_market(), economy.long_term().real_discount).series
        values = [central.get(name, 0.0) for name in self._data.series]
        return np.array([0.0 if isinstance(value, jax.core.Tracer) else float(value) for value in values])

    def shocks(self, numbers: Int[np.ndarray, " scenarios"], years: int) -> Float[np.ndarray, "years series scenarios"]:
        skipped = self._economy.years_skipped
        stored = self._data.shocks(numbers, skipped + years)[skipped:]
        if len(stored) == years:
            return stored
        if self._economy.beyond != "central" and not isinstance(self._data, Watched):
            raise SettingsError(self._economy.too_short(years))
        later = np.broadcast_to(self._central[:, None], (years - len(stored), *stored.shape[1:]))
        return np.concatenate([stored, later])


class Watched:
    """Stored scenarios that remember the furthest year asked of them, and allow years past their end."""

    def __init__(self, data: StoredScenarios) -> None:
        self._data = data
        self.furthest = 0
        self.name = data.name
        self.options = data.options
        self.series = data.series
        self.scenarios = data.scenarios
        self.last_year = data.last_year
        self.has_curve = data.has_curve
        self.spot_yields = data.spot_yields

    def shocks(self, numbers: Int[np.ndarray, " scenarios"], years: int) -> Float[np.ndarray, "years series scenarios"]:
        self.furthest = max(self.furthest, years)
        return self._data.shocks(numbers, years)
