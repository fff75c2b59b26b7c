"""Asset classes beside the stock and the bonds: their settings, their checks and their joint distribution.

A class has a margin m, a volatility v and a standard normal shock e. Its gross return is the one-year bond's, times

    (1 + m) exp(v e - v² / 2).

Each class's shock is made from the stock's, from those of the classes listed before it, and from a draw of its own. So
a class that is added at the end of the list changes no other return.
"""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax.errors import suggestion
from cdcjax.parameters import number, pytree, rate

STOCK = "stock"
BONDS = "bonds"
MOST_CLASSES = 20

_TERMS = {
    "margin": rate(-0.1, 0.25, optional=True),
    "median_margin": rate(-0.1, 0.25, optional=True),
    "volatility": rate(0, 0.6, optional=True),
}
_EXAMPLE = "{margin: 0.02, volatility: 0.12}"
_NO_VARIANCE = 5e-7
"""A shock with less than this share of its variance left is one that the earlier shocks settle."""

ByClass = Float[Array, " classes"]


@pytree
class AssetClasses:
    """The stock and then an economy's further classes. Margins are yearly, and over the one-year bond."""

    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    margins: ByClass
    """m, which gives the mean return."""
    volatilities: ByClass
    """v, the standard deviation of the log return."""
    correlations: Float[Array, "classes classes"]

    @property
    def median_margins(self) -> ByClass:
        """g, where 1 + m = (1 + g) exp(v² / 2)."""
        return (1 + self.margins) * jnp.exp(-(self.volatilities**2) / 2) - 1

    @property
    def covariance(self) -> Float[Array, "classes classes"]:
        """Σ, of the log returns."""
        return self.correlations * jnp.outer(self.volatilities, self.volatilities)

    def loadings(self) -> Float[Array, "classes classes"]:
        """How each class's log return moves with the stock's shock, and then with each further class's own draw."""
        return self.volatilities[:, None] * cholesky(self.correlations)


def asset_classes(assets: Mapping[str, Any], correlations: Mapping[str, Any]) -> AssetClasses:
    """From checked settings, in which `assets` starts with the stock."""

    def mean_margin(terms: Mapping[str, Any]) -> Any:
        if terms.get("margin") is not None:
            return terms["margin"]
        return (1 + terms["median_margin"]) * jnp.exp(terms["volatility"] ** 2 / 2) - 1

    return AssetClasses(
        names=tuple(assets),
        margins=jnp.asarray([mean_margin(terms) for terms in assets.values()]),
        volatilities=jnp.asarray([1.0 * terms["volatility"] for terms in assets.values()]),
        correlations=jnp.asarray(_matrix(list(assets), correlations)),
    )


def _stated(correlations: Mapping[str, Any], one: str, other: str) -> list[Any]:
    """A pair's correlation, which may be given under either name."""
    orders = ((one, other), (other, one))
    return [correlations[first][second] for first, second in orders if second in correlations.get(first, ())]


def _matrix(names: list[str], correlations: Mapping[str, Any]) -> list[list[Any]]:
    def entry(one: str, other: str) -> Any:
        stated = _stated(correlations, one, other)
        return 1.0 if one == other else sum(stated) / max(len(stated), 1)

    return [[entry(one, other) for other in names] for one in names]


def cholesky(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """The lower triangle L with L Lᵀ = matrix, in plain arithmetic, which every back end can run and differentiate.

    The matrix holds correlations, and may be singular, as it is if two of its shocks are the same.
    """
    columns = []
    for place in range(len(matrix)):
        is_new = matrix[place, place] > _NO_VARIANCE
        spread = jnp.sqrt(jnp.where(is_new, matrix[place, place], 1))
        column = jnp.where(is_new & (np.arange(len(matrix)) >= place), matrix[:, place], 0) / spread
        matrix = matrix - jnp.outer(column, column)
        columns.append(column)
    return jnp.stack(columns, axis=1)


def check_assets(key: str, assets: Any) -> Iterator[str]:
    """The check of `economy.assets`."""
    if not isinstance(assets, Mapping):
        yield f"{key}={assets!r} must give each class's terms, as in {{property: {_EXAMPLE}}}, or be {{}}."
        return
    if len(assets) > MOST_CLASSES:
        yield f"{key} has {len(assets)} classes. Give at most {MOST_CLASSES}, by joining those that are alike."
        return
    for name, terms in assets.items():
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII)):
            yield f"{key} has a class called {name!r}. Use up to 40 letters, digits and underscores, as in uk_property."
        elif name.lower() in (STOCK, BONDS):
            yield (
                f"{key}.{name} takes a name that is in use. Every economy has stock and bonds, with settings such as "
                "economy.stock_volatility and economy.bond_growth. Set those, or give the class another name."
            )
        else:
            yield from _term_problems(f"{key}.{name}", terms)
    if len({str(name).lower() for name in assets}) < len(assets):
        yield f"{key} has two classes whose names differ only in their capitals. Rename one."


def _term_problems(key: str, terms: Any) -> Iterator[str]:
    if not isinstance(terms, Mapping):
        yield f"{key}={terms!r} must give a margin and a volatility, as in {_EXAMPLE}."
        return
    for name, value in terms.items():
        unknown = [f"{key}.{name} is not a term of an asset class. {suggestion(str(name), _TERMS)}"]
        yield from _TERMS[name](f"{key}.{name}", value) if name in _TERMS else unknown
    given = {name for name, value in terms.items() if value is not None}
    if {"margin", "median_margin"} <= given:
        yield f"{key} has both a margin and a median_margin, and either sets the other. Keep one, or make one null."
    elif not {"margin", "median_margin"} & given:
        yield f"{key} needs a margin, which is its mean yearly return over bonds, or else a median_margin."
    if "volatility" not in given:
        yield f"{key} needs a volatility, as in {_EXAMPLE}. Give 0 for cash."


def check_correlations(key: str, correlations: Any) -> Iterator[str]:
    """The check of `economy.asset_correlations` by itself."""
    if not (isinstance(correlations, Mapping) and all(isinstance(row, Mapping) for row in correlations.values())):
        yield f"{key}={correlations!r} must give a number for each pair, as in {{stock: {{property: 0.5}}}}."
        return
    for one, row in correlations.items():
        for other, value in row.items():
            yield from number(-1, 1)(f"{key}.{one}.{other}", value)


def correlation_problems(volatilities: Mapping[str, Any], correlations: Mapping[str, Any]) -> list[str]:
    """What is wrong between classes, with these volatilities, and their correlations. Traced values are not judged."""
    key = "economy.asset_correlations"
    named = {name: None for one, row in correlations.items() for name in (one, *row)}
    no_shock = "Bonds have no shock of their own, as every margin is over the one-year bond. Leave them out."
    found = [
        f"{key} names {name}, which is neither the stock nor one of economy.assets. "
        + (no_shock if name == BONDS else suggestion(str(name), volatilities))
        for name in named
        if name not in volatilities
    ]
    risky = [name for name, value in volatilities.items() if not _is_traced(value) and value > 0]
    pairs = itertools.combinations(risky, 2)
    if missing := [f"{one} with {other}" for one, other in pairs if not _stated(correlations, one, other)]:
        found.append(
            f"{key} lacks {', '.join(missing)}. Every pair of risky classes needs one, even if it is 0, as in "
            "{stock: {property: 0.5}}."
        )
    if found or _is_traced(correlations):
        return found
    for one, other in itertools.combinations_with_replacement(volatilities, 2):
        stated = set(map(float, _stated(correlations, one, other)))
        if one == other and stated - {1}:
            found.append(f"{key}.{one}.{one} must be 1, as it is a class's correlation with itself. Leave it out.")
        elif len(stated) > 1:
            found.append(f"{key} gives {one} with {other} as both {min(stated):g} and {max(stated):g}. Keep one.")
    return found or _impossible(list(volatilities), correlations)


def _impossible(names: list[str], correlations: Mapping[str, Any]) -> list[str]:
    """Correlations can all hold if their matrix has no negative eigenvalue. If not, name a few that are at fault."""

    def can_hold(among: list[str]) -> bool:
        return np.linalg.eigvalsh(np.array(_matrix(among, correlations), float))[0] > -1e-12

    if can_hold(names):
        return []
    for name in list(names):
        if not can_hold(fewer := [other for other in names if other != name]):
            names = fewer
    return [
        f"economy.asset_correlations cannot all hold among {', '.join(names)}: some portfolio of them would have a "
        "negative variance. Check those correlations, or move them towards zero."
    ]


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
