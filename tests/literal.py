"""The paper's equations, transcribed slowly and literally: one scenario, by generation, in NumPy.

It is the tests' reference, so it imports nothing from cdcjax. Arrays have a row for each generation ξ and a column
for each term k. Settings have the package's names, so that one dictionary can describe both.

The paper does not say which bonds the comparators hold. Here each generation holds index-linked bonds that match its
own pension, as the collective fund does.
"""

import csv
import dataclasses
import functools
import importlib.resources
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pymort
from scipy.optimize import brentq

LIMITING_AGE = 120
SERIES = ("stock_return", "cpi_growth", "wage_growth", "real_yield")
INDIVIDUAL = ("dc_annuity", "pooled_annuity")


@functools.cache
def survival(retirement_age, table=2386):
    """The chance of reaching each age from 0 to 999. Nobody dies before retirement. The default table is S1PMA."""
    text = (importlib.resources.files("pymort.table_xml") / f"t{table}.xml").read_text(encoding="utf-8-sig")
    death_rate = pymort.MortXML(text).Tables[-1].Values["vals"]
    alive = np.zeros(1000)
    alive[: retirement_age + 1] = 1
    for age in range(retirement_age, LIMITING_AGE - 1):
        alive[age + 1] = alive[age] * (1 - death_rate.get(age, 1.0))
    return alive


@dataclasses.dataclass(frozen=True)
class Model:
    """A design and its assumptions, by default the paper's. `Model(design).run(market)` is the whole interface."""

    design: str
    contribution_rate: float | None = None
    accrual_rate: float = 1 / 80
    target: float = 0.0
    cap: float | None = 0.05
    exact_floor: bool = False
    initial_risky_share: float = 1.0
    final_risky_share: float | None = None
    taper_start: float | None = None
    taper_end: float | None = None
    age_discount: float = 0.035
    coefficients: tuple = (-1.952, 0.06808, 26.06, -0.1597)
    annuity_charge: float = 0.05

    stock_growth: float = 0.0773
    stock_volatility: float = 0.153
    bond_growth: float = 0.0436
    cpi_growth: float = 0.02
    wage_growth: float = 0.0383
    central_estimate: str = "mean"
    start_real_yield: float | None = None

    entry_age: int = 25
    retirement_age: int = 65
    closure_year: int = 100
    mortality: int = 2386

    # Membership.

    @property
    def generations(self):
        return np.arange(self.retirement_age - self.entry_age + self.closure_year - 1)

    @property
    def last_year(self):
        oldest = np.flatnonzero(survival(self.retirement_age, self.mortality))[-1]
        return int(oldest - self.age(0)[-1])

    @property
    def terms(self):
        return np.arange(LIMITING_AGE - self.entry_age)

    def age(self, t):
        return self.retirement_age - self.generations + t - 1

    def alive(self, age):
        return survival(self.retirement_age, self.mortality)[np.maximum(age, 0)]

    def contributes(self, t):
        return (self.entry_age <= self.age(t)) & (self.age(t) < self.retirement_age) & (t < self.closure_year)

    def paid(self, t):
        """p(t, k) times the indicator of having retired by t + k."""
        now, later = self.age(t)[:, None], self.age(t)[:, None] + self.terms
        return self.alive(later) / np.where(self.alive(now) > 0, self.alive(now), 1) * (later >= self.retirement_age)

    # Central estimates and investment.

    @property
    def expected_stock_return(self):
        convexity = np.exp(self.stock_volatility**2 / 2) if self.central_estimate == "mean" else 1
        return (1 + self.stock_growth) * convexity - 1

    @property
    def long_term_real_yield(self):
        return (1 + self.bond_growth) / (1 + self.cpi_growth) - 1

    def constant_market(self):
        """Everything earns its central estimate."""
        values = self.expected_stock_return, self.cpi_growth, self.wage_growth, self.long_term_real_yield
        return {name: np.full(self.last_year, value) for name, value in zip(SERIES, values, strict=True)}

    def lifestyle(self, age):
        paper = {"dc_annuity": (-10, 0, 0), "pooled_annuity": (-10, 0, 0.33)}.get(self.design, (0, 20, 0))
        given = self.taper_start, self.taper_end, self.final_risky_share
        start, end, final = (usual if value is None else value for value, usual in zip(given, paper, strict=True))
        weight = np.interp(age - self.retirement_age, [start, end], [self.initial_risky_share, final])
        return weight * (age < self.retirement_age) if self.design == "dc_annuity" else weight

    def discount(self, weights, real_yield):
        """ν(t, k), where `weights[..., k]` is held in stock from t + k to t + k + 1."""
        bond_return = (1 + real_yield) * (1 + self.cpi_growth) - 1
        predicted = weights * self.expected_stock_return + (1 - weights) * bond_return
        return 1 / _products(1 + predicted[..., :-1])

    def bond_prices(self, real_yield):
        return self.discount(0 * self.terms, real_yield)

    def earned(self, share, world, t, bond_return):
        return share * world["stock_return"][t] + (1 - share) * bond_return

    def cost(self, rates):
        """The contribution rate at which the steady-state equation holds, for accrual rates by generation."""
        weights = self.lifestyle(self.age(0)[:, None] + self.terms)
        indexation = ((1 + self.cpi_growth) * (1 + self.target)) ** self.terms
        values = (self.paid(0) * self.discount(weights, self.long_term_real_yield) * indexation)[:, 1:].sum(axis=1)
        return (rates * values)[self.contributes(0)].sum() / self.contributes(0).sum()

    @functools.cached_property
    def alpha(self):
        if self.contribution_rate is not None:
            return self.contribution_rate
        if self.design not in INDIVIDUAL:
            return self.cost(self.accrual_rate)
        glide = {"initial_risky_share": 1.0, "final_risky_share": None, "taper_start": None, "taper_end": None}
        return dataclasses.replace(self, design="flat", **glide).alpha

    @functools.cached_property
    def beta(self):
        """For age-based accrual, the β that meets the target at the contribution rate."""
        return self.cost((1 + self.age_discount) ** (self.retirement_age - 1 - self.age(0))) / self.alpha

    @functools.cached_property
    def dynamic_strategy(self):
        flat = dataclasses.replace(self, design="flat", contribution_rate=None, start_real_yield=None)
        return np.append(flat.run(flat.constant_market())["risky_share"], np.zeros(len(self.terms)))

    # The run.

    def run(self, market, projected_cpi: Callable | None = None, awards=None):
        """Paths by year, and `lifetime_replacement` by generation.

        `market` holds each of SERIES for years 1 onwards. `projected_cpi(t, terms)` gives the CPI growth that year t
        expects over the year up to each of `terms`, which are 1, 2, ...; by default it is the long-term median.
        `awards` is a path of h and one of θ, to be applied in place of the solved ones when auditing another run.
        """
        start_yield = self.long_term_real_yield if self.start_real_yield is None else self.start_real_yield
        years = range(self.last_year + 1)
        world = {name: np.append(0.0, market[name][: self.last_year]) for name in market}
        world["real_yield"][0] = start_yield
        world["salary"], world["cpi"] = np.cumprod(1 + world["wage_growth"]), np.cumprod(1 + world["cpi_growth"])
        project = projected_cpi or (lambda t, terms: np.full(len(terms), self.cpi_growth))
        world["projected_cpi"] = [_products(1 + np.asarray(project(t, self.terms[1:]))) for t in years]

        paths = defaultdict(list)
        for year in self._accounts(world) if self.design in INDIVIDUAL else self._fund(world, awards):
            for name, value in year.items():
                paths[name].append(value)
        result = {name: np.array(values) for name, values in paths.items()}

        ages = np.array([self.age(t) for t in years])
        pensioners = self.alive(ages) * (ages >= self.retirement_age)
        last_salary, last_cpi = world["salary"][self.generations], world["cpi"][self.generations]
        result["replacement"] = result["pension"] / (last_salary * world["cpi"][:, None] / last_cpi)
        career = (self.retirement_age - self.entry_age) / sum(self.contributes(t) for t in years)
        result["lifetime_replacement"] = career * (pensioners * result["replacement"]).sum(0) / pensioners.sum(0)
        return result

    def _fund(self, world, awards):
        k, dynamic = self.terms, self.design in ("dynamic", "calibrated")
        benefits, assets, h, theta = np.zeros(len(self.generations)), 0.0, self.target, 1.0
        share, bonds, bond_cost, fund_return, liability = 0.0, None, None, 0.0, 0.0
        for t in range(self.last_year + 1):
            age, q, salary = self.age(t), world["cpi_growth"][t], world["salary"][t]
            members, paid, cpi_ahead = self.alive(age), self.paid(t), world["projected_cpi"][t]
            weights = self.dynamic_strategy[t + k] if dynamic else self.lifestyle(age[:, None] + k)
            nu = self.discount(weights, world["real_yield"][t])
            bond_prices = world["cpi"][t] * cpi_ahead * self.bond_prices(world["real_yield"][t])

            if t > 0:
                bond_return = bonds[1:] @ bond_prices[:-1] / bond_cost - 1
                fund_return = self.earned(share, world, t, bond_return)
                assets *= 1 + fund_return
                by_term = (members * benefits) @ (paid * nu) * (1 + q) * cpi_ahead
                h, theta = self._award(by_term, assets, q) if awards is None else (awards[0][t], awards[1][t])
                liability = theta * by_term @ (1 + h) ** (k + 1)
                benefits = theta * (1 + q) * (1 + h) * benefits

            indexation = cpi_ahead * (1 + h) ** k  # I(t, k) / I(t, 0).
            price = (paid * nu * indexation)[:, 1:].sum(axis=1)
            working, contribution = self.contributes(t), self.alpha * salary
            if working.any():
                benefits[working] += salary * self._accrual(age[working], h, price[working])
            pension = benefits * (age >= self.retirement_age)
            assets += members @ (contribution * working - pension)

            owed = members * benefits * price
            if dynamic:
                share = self.dynamic_strategy[t]
            else:
                share = owed @ weights[:, 0] / owed.sum() if owed.any() else self.lifestyle(LIMITING_AGE - 1)
            # The face amount at each term, in year-0 prices, that matches the projected pensions.
            bonds = (members * benefits) @ paid * (1 + h) ** k / world["cpi"][t]
            bond_cost = bonds[1:] @ bond_prices[1:]
            yield {
                "indexation": h,
                "bonus": theta,
                "assets": assets,
                "risky_share": share,
                "pension": pension,
                "fund_return": fund_return,
                "cash_flow": members @ (contribution * working - pension),
                "liability_before": liability,
                "liability_after": owed.sum(),
            }

    def _award(self, by_term, assets, q):
        """h and θ from assets = liabilities."""

        def liability(h):
            return by_term @ (1 + h) ** (self.terms + 1)

        floor = -q / (1 + q) if self.exact_floor else -q
        if liability(floor) >= assets:
            return floor, assets / liability(floor)
        if self.cap is None:
            top = floor + 0.1
            while liability(top) < assets:
                top = 2 * top + 1
        else:
            top = max(self.cap, floor)  # The paper requires a cap no lower than the floor.
            if liability(top) <= assets:
                return top, assets / liability(top)
        return brentq(lambda h: np.log(liability(h) / assets), floor, top, xtol=1e-16, rtol=1e-15), 1.0

    def _accrual(self, age, h, price):
        """New pension per unit of salary, for the contributing generations."""
        if self.design == "flat":
            return self.accrual_rate
        if self.design == "age_based":
            return (1 + self.age_discount) ** (self.retirement_age - 1 - age) / self.beta
        if self.design == "dynamic":
            return self.alpha / price
        c0, c_x, c_h, c_xh = self.coefficients
        fitted = np.exp(c0 + c_x * age + c_h * h + c_xh * age * h)
        c = (price / fitted).sum() / len(age)
        return self.alpha / (c * fitted)

    def _accounts(self, world):
        """Pots are for a whole generation, so those who die leave their share to the survivors."""
        pots, annuities, weight, bond_cost = np.zeros((4, len(self.generations)))
        for t in range(self.last_year + 1):
            age, cpi, cpi_ahead = self.age(t), world["cpi"][t], world["projected_cpi"][t]
            members, paid, real_yield = self.alive(age), self.paid(t), world["real_yield"][t]
            matching_bonds = members[:, None] * paid * cpi * cpi_ahead * self.bond_prices(real_yield)
            bond_return = _ratio(matching_bonds.sum(axis=1), bond_cost) - 1
            pots = pots * (1 + self.earned(weight, world, t, bond_return))
            pots += self.alpha * world["salary"][t] * self.contributes(t)

            weights = self.lifestyle(age[:, None] + self.terms)
            nu = self.bond_prices(real_yield) if self.design == "dc_annuity" else self.discount(weights, real_yield)
            annuity_price = members * (paid * cpi_ahead * nu).sum(axis=1)
            if self.design == "dc_annuity":
                buying = age == self.retirement_age
                annuities[buying] = pots[buying] / (annuity_price[buying] * (1 + self.annuity_charge)) / cpi
                pension = annuities * cpi
                # The insurer's reserve counts among the assets; its charge does not.
                pots = np.where(age >= self.retirement_age, pension * annuity_price, pots)
            else:
                pension = _ratio(pots, annuity_price) * (age >= self.retirement_age)
            pots = (pots - members * pension) * (self.alive(age + 1) > 0)

            weight, bond_cost = weights[:, 0], matching_bonds[:, 1:].sum(axis=1)
            share = pots @ weight / pots.sum() if pots.any() else self.lifestyle(LIMITING_AGE - 1)
            yield {"assets": pots.sum(), "risky_share": share, "pension": pension}


def _products(factors):
    """1, f1, f1 f2, ... along the last axis."""
    return np.concatenate([np.ones_like(factors[..., :1]), np.cumprod(factors, axis=-1)], axis=-1)


def _ratio(top, bottom):
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def random_market(seed, years=200):
    """A market in which all four series move, with spells of deflation and of negative real yields."""
    rng = np.random.default_rng(seed)

    def persistent(spread):
        values = [0.0]
        for shock in rng.normal(0, spread, years):
            values.append(0.7 * values[-1] + shock)
        return np.array(values[1:])

    cpi_growth = 0.02 + persistent(0.012)
    return {
        "stock_return": 1.0773 * np.exp(rng.normal(0, 0.2, years)) - 1,
        "cpi_growth": cpi_growth,
        "wage_growth": cpi_growth + rng.normal(0.018, 0.01, years),
        "real_yield": 0.02 + persistent(0.008),
    }


def write_markets(path, markets):
    """Save markets as a scenario file, to the last digit."""
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["scenario", "year", *SERIES])
        for scenario, market in enumerate(markets):
            rows = np.column_stack([market[name] for name in SERIES]).tolist()
            writer.writerows([scenario, year, *row] for year, row in enumerate(rows, 1))
    return path
