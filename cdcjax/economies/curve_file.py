"""An export of `uk_curve`, replayed so that the fund sees the same yield curve each year.

A valuation needs a bond's price at every term, which is more than a file can hold for each scenario and year. But in
`uk_curve` a year's inflation, pay growth and ten-year yield give its three factors, and those give the whole curve and
the projection of CPI. So a replay takes the rates from the file, and works out the rest on the settings that made it.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax.economies.base import Market, Scalar
from cdcjax.economies.file import FileEconomy
from cdcjax.economies.uk_curve import Factors, UKCurve
from cdcjax.economies.uk_var import INFLATION_SHIFT, factors_of
from cdcjax.parameters import changed, checked_fields, parameters, setting, whole

_ROUNDING = 1e-5
"""How far a file's yields may be from the rebuilt curve's. It lets through a file that was saved to six decimals."""
_LOWEST_CPI_GROWTH = float(np.expm1(1e-7 - INFLATION_SHIFT))
"""Lower inflation, which only an edited file can have, gives the projection of this."""


@parameters
class CurveFileEconomy(UKCurve, FileEconomy):
    """An economy that replays an export of `UKCurve`, with the same results as the run that it came from.

    Give it the file as `data`, and the settings of the `UKCurve` that made it. It is refused if they do not give the
    file's spot yields. On the command line it is `economy=file`, and `study=scenarios` writes its settings for you.

    >>> import cdcjax
    >>> cdcjax.write_scenarios("curves.csv", cdcjax.UKCurve(growth_margin=0.03), scenarios=3)
    >>> economy = cdcjax.CurveFileEconomy(data=cdcjax.read_scenarios("curves.csv"), growth_margin=0.03)
    >>> economy.problems(None)
    []
    """

    export_year: int = setting(
        0, whole(0, 1000), "Years from the curve's date to the export", unit="years", static=True
    )
    """If the exported run started some years after its curve's date, how many. It is that run's `elapsed_years`, which
    the file does not record."""

    name = "file"

    @property
    def shocks_per_year(self) -> int:
        return len(self._file.series)

    @property
    def years_skipped(self) -> int:
        return self.elapsed_years - self.export_year

    def detach(self) -> tuple[Self, None]:
        economy, source = FileEconomy.detach(self)
        return UKCurve.detach(economy)[0], source  # type: ignore[return-value]

    def problems(self, last_year: int | None) -> list[str]:
        if hasattr(self.data, "series") and not self._file.has_curve:
            keys = " and ".join(f"economy.{key}" for key in changed(self) if key in CURVE_KEYS) or "A yield curve"
            return [
                f"{keys} belongs to economy=uk_curve and to its exports, and {self._file.name} was read with no spot "
                "yields. Leave that out, and give the fund's views in economy.stock_growth and economy.bond_growth."
            ]
        if found := super().problems(last_year):
            return found
        if self.years_skipped < 0:
            return [f"This export starts in year {self.export_year}. Set economy.elapsed_years to that, or later."]
        return list(self._misfits())[:1]

    def _misfits(self) -> Iterator[str]:
        """Yield a problem for each term at which the file's first scenarios depart from the rebuilt curve."""
        economy = self.detach()[0]
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(economy)) or not self.last_year:
            return
        given = {term: rates[:, self.years_skipped :] for term, rates in self._file.spot_yields().items()}
        quoted = self._file.shocks(np.arange(len(given[1])), self._file.last_year)[self.years_skipped :]
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            rebuilt = np.asarray(
                _spot_yields(economy, quoted[:, self._file.series.index("real_yield")].T, tuple(given))
            )
        for (term, stated), found in zip(given.items(), np.moveaxis(rebuilt, -1, 0), strict=True):
            for scenario, year in np.argwhere(~(abs(stated - found) < _ROUNDING))[:1]:
                yield (
                    f"{self._file.name} has a yield curve that these settings do not give: its spot_{term} is "
                    f"{stated[scenario, year]:.4%} in year {self.years_skipped + year + 1}, and they give "
                    f"{found[scenario, year]:.4%}. Replay it with economy=FOLDER/economy.yaml, which study=scenarios "
                    "wrote beside it, and leave that file's economy.curve, long-term rates and economy.yield_ keys as "
                    "they are. In Python, give them to CurveFileEconomy. For other results, with the ten-year yield at "
                    "every term, use economy=file with economy.columns.spot_yields=null."
                )

    def advance(self, factors: Factors, shocks: Float[Array, " series"]) -> tuple[Factors, Market]:
        """The shocks are the file's rates. Past its end there are no shocks, and stock earns its central estimate."""
        calm = super().advance(factors, jnp.zeros_like(factors[0], shape=4))[1]
        stock = (1 + calm.stock_return) * self.long_term().stock / (1 + self.median_stock_growth)
        market = self._stored_or(calm._replace(stock_return=stock - 1), factors[3], shocks)
        rates = jnp.maximum(market.cpi_growth, _LOWEST_CPI_GROWTH), market.wage_growth, market.real_yield
        inflation, wages, _ = factors_of(*rates) - self.process.centre
        return (inflation, wages, *self._yield_factors(market.real_yield, factors[3] + 1)[2:]), market


CURVE_KEYS = checked_fields(CurveFileEconomy).keys() - checked_fields(FileEconomy).keys() - {"where"}
"""The keys that make `economy=file` a `CurveFileEconomy`."""


def with_its_curve(economy: FileEconomy) -> CurveFileEconomy:
    """The replay of an export for which no settings of `uk_curve` were given, so that they have their defaults."""
    return CurveFileEconomy(**{field.name: getattr(economy, field.name) for field in dataclasses.fields(economy)})


@functools.partial(jax.jit, static_argnames="terms")
def _spot_yields(
    economy: CurveFileEconomy, quoted: Float[Array, "scenarios years"], terms: tuple[int, ...]
) -> Float[Array, "scenarios years terms"]:
    """The yields at these terms, on the curves that have the `quoted` ten-year yields in years 1, 2, and so on."""
    economy = economy.prepared(2)

    def in_year(real_yield: Scalar, year: Scalar) -> Array:
        prices = economy.yield_curve(economy._yield_factors(real_yield, year), max(terms) + 1)
        return prices[np.array(terms)] ** (-1 / np.array(terms)) - 1

    return jnp.vectorize(in_year, signature="(),()->(n)")(quoted, jnp.arange(1.0, quoted.shape[1] + 1))
