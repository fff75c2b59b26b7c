"""Every way of saving a table reads alike, for each kind of input."""

import datetime

import numpy as np
import pytest

from cdcjax import read_life_table, read_members, read_scenarios
from cdcjax.readers.curves import read_curve
from cdcjax.readers.employers import read_employers
from cdcjax.readers.histories import read_history
from cdcjax.readers.projections import read_scales
from saving import Money, Rate, save

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*Windows-1252")


def members(random):
    """Each kind gives a header, its rows, and a function that returns what a file holds, beside what it should."""
    ages = random.integers(20, 100, 12).tolist()
    pay, pensions = (random.integers(1_000_000, 9_000_000, (2, 12)) / 100).tolist()
    types = ["Café", "Smith, Jones; and Co"] * 6
    # Half have not yet had this year's birthday.
    born = [datetime.date(2025 - age - at % 2, 3 + at % 2, 13 + at) for at, age in enumerate(ages)]
    rows = list(zip(range(12), types, born, map(Money, pay), map(Money, pensions), strict=True))

    def read(path):
        found = read_members(path, date="2025-03-31")
        order = np.argsort(found.id.astype(int))
        assert found.type[order].tolist() == types
        return np.stack([found.age, found.salary, found.pension])[:, order], [ages, pay, pensions]

    return ["Member ID", "type", "date_of_birth", "Salary (£ p.a.)", "accrued_pension"], rows, read


def employers(random):
    names, rates = ["Café", "010", "Smith, Jones"], random.uniform(0.05, 0.2, 3).tolist()

    def read(path):
        found = read_employers(path)
        assert [found[name].get("joins") for name in names] == [None, 5, 2]
        return [found[name]["contribution_rate"] for name in names], rates

    return (
        ["employer", "contribution_rate", "joins"],
        list(zip(names, map(Rate, rates), [None, 5, 2], strict=True)),
        read,
    )


def life_table(random):
    rates = (random.uniform(0.008, 0.012) * 1.09 ** np.arange(41)).tolist()
    rows = [
        (sex, 60 + at, Rate(rate * level)) for sex, level in (("M", 1.25), ("F", 1)) for at, rate in enumerate(rates)
    ]
    return ["sex", "age", "qx"], rows, lambda path: (read_life_table(path, sex="female").rates, rates)


def improvement(random):
    rates = random.normal(0.012, 0.01, (2, 4, 3))
    rows = [
        (sex, 60 + age, 2020 + year, Rate(rates[at, age, year]))
        for at, sex in enumerate("FM")
        for age, year in np.ndindex(4, 3)
    ]

    def read(path):
        return [scale.array for scale in sorted(read_scales(path).scales, key=lambda scale: scale.sex)], rates

    return ["sex", "age", "year", "improvement"], rows, read


def curve(random):
    terms = [0.5, 2.5, 10, 30]
    nominal, cpi = random.uniform([[0.04], [0.02]], [[0.045], [0.025]], (2, 4))
    rows = [
        (datetime.date(2026, 3, day), term, Rate(own + shift), Rate(growth))
        for day, shift in ((30, 0), (31, 0.01))
        for term, own, growth in zip(terms, nominal, cpi, strict=True)
    ]

    def read(path):
        found = read_curve(path, date="2026-03-30")
        return [found.terms, found.real_yields, found.cpi_growth], [terms, (1 + nominal) / (1 + cpi) - 1, cpi]

    return ["date", "term", "nominal_yield", "cpi_growth"], rows, read


def scenarios(random):
    rates = random.normal([[0.07], [0.02]], [[0.15], [0.01]], (4, 2, 3))
    rows = [
        (scenario, datetime.date(2026 + year, 12, 31), *map(Rate, rates[year, :, scenario]))
        for year in range(4)
        for scenario in range(3)
    ]
    header = ["scenario", "year", "stock_return", "cpi_growth"]
    return header, rows, lambda path: (read_scenarios(path).shocks(np.arange(3), 4), rates)


def history(random):
    rates = random.normal([0.03, 0.04, 0.01], 0.01, (8, 3))
    rows = [(datetime.date(2000 + year, 12, 31), *map(Rate, own)) for year, own in enumerate(rates)]
    header = ["date", "cpi_growth", "wage_growth", "real_yield"]
    return header, rows, lambda path: (read_history(path).to_dataframe().loc[2000:2007], rates)


@pytest.mark.parametrize("kind", [members, employers, life_table, improvement, curve, scenarios, history])
def test_every_way_of_saving_reads_alike(kind):
    for seed in range(40):
        random = np.random.default_rng(seed)
        header, rows, read = kind(random)
        spell = [str, str.upper, lambda name: name.replace("_", " ").title(), " {} ".format][random.integers(4)]
        columns = random.permutation(len(header))
        header, *rows = ([row[at] for at in columns] for row in (list(map(spell, header)), *rows))
        rows = [rows[at] for at in random.permutation(len(rows))]
        rows.insert(random.integers(len(rows) + 1), [])
        titles = [["Décembre export, version 2"], [], ["Prepared by the office"]][: random.integers(4)]
        found, expected = read(save([*titles, header, *rows], random))
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13, err_msg=f"seed {seed}")
