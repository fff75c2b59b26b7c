"""One life table, written in every layout, reads to the same rates or is refused with advice that works."""

import itertools
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from cdcjax import SettingsError, read_life_table
from saving import save

CASES = Path(__file__).parents[1] / "data" / "cases"
AGES = np.arange(50, 106)
MALE, FEMALE = 0.011434, 0.008018


def central(sex, level=1.0):
    return level * 0.0115 * 1.11 ** (AGES - 65.0) * (1 if sex == "male" else 0.7)


def q65(path, **keys):
    table = read_life_table(path, **keys)
    return table.rates[65 - table.first_age]


def written(text):
    Path("table.txt").write_text(text, "utf-8")
    return "table.txt"


def followed(path, **keys):
    """q65 for every choice that the refusal offers."""
    with pytest.raises(SettingsError) as caught:
        read_life_table(path, **keys)
    offered = dict(re.findall(r"mortality\.(\w+) \(one of: (.*?)\)(?= and |\.$)", str(caught.value)))
    choices = itertools.product(*(options.split("; ") for options in offered.values()))
    return sorted(q65(path, **keys, **dict(zip(offered, choice, strict=True))) for choice in choices)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("other_language.csv", {"sex": "male"}, MALE),
        ("untitled_rates.txt", {"sex": "male"}, MALE),
        ("lx_and_Lx.csv", {"sex": "male"}, MALE),
        ("lx_and_Lx.csv", {"column": "males_lx"}, MALE),
        ("commutation.csv", {}, MALE),
        ("deaths_and_exposures.csv", {}, MALE),
        ("third_key.csv", {"sex": "male", "column": "no"}, MALE),
        ("ages_across.csv", {"sex": "female"}, FEMALE),
        ("age_heading.csv", {}, MALE),
    ],
)
def test_the_cases(name, keys, expected):
    assert q65(CASES / f"table_{name}", **keys) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("other_language.csv", {"sex": "female"}, "sex=female does not match .* has: male"),
        ("life_expectancy.csv", {"year": 2020}, "expectations of life"),
        ("life_expectancy.csv", {"year": 2020, "kind": "l"}, "expectations of life"),
        ("take_up.csv", {}, "does not rise with age as deaths do"),
        ("lx_and_Lx.csv", {"column": "males_Lx"}, "neither death rates nor survivors"),
        ("age_heading.csv", {"year": 2020}, "names no year. Drop the key"),
    ],
)
def test_the_cases_that_are_refused(name, keys, words):
    with pytest.raises(SettingsError, match=words):
        read_life_table(CASES / f"table_{name}", **keys)


def test_a_sex_that_the_file_cannot_confirm_is_reported():
    with pytest.warns(UserWarning, match="sex=female chose nothing and is not confirmed"):
        read_life_table(CASES / "table_age_heading.csv", sex="female")


def test_a_table_ends_where_its_data_thin_out():
    with pytest.warns(UserWarning, match="thin out from age 102"):
        table = read_life_table(CASES / "table_thin_tail.txt", sex="male")
    assert (table.last_age, table.rates[15]) == (101, pytest.approx(MALE, abs=1e-6))


def test_a_third_key_is_listed_and_chosen():
    assert followed(CASES / "table_third_key.csv", sex="male")[0] == pytest.approx(MALE, abs=1e-6)
    assert len(set(followed(CASES / "table_third_key.csv"))) == 4


def column(heading, values):
    return written(f"age,{heading}\n" + "".join(f"{age},{value}\n" for age, value in zip(AGES, values, strict=True)))


@pytest.mark.parametrize("scale", [100, 1000, 100_000])
def test_advice_on_the_scale_works(scale):
    rates = scale * central("male") / (1 + central("male") / 2)
    with pytest.raises(SettingsError) as caught:
        read_life_table(column("rate", rates))
    heading = re.search(r'as in (".*")', str(caught.value))[1]
    assert q65(column(heading, rates)) == pytest.approx(MALE, abs=1e-6)


def test_advice_on_rates_over_one_works():
    path = column("rate", central("male", 1.4))
    with pytest.raises(SettingsError, match=r"mortality\.kind=m"):
        read_life_table(path)
    assert q65(path, kind="m") == pytest.approx(0.0161 / (1 + 0.0161 / 2))


@pytest.mark.parametrize("function", ["Tx", "Dx", "dx", "px", "ex"])
def test_other_functions_are_refused_by_their_shape(function):
    q = central("male") / (1 + central("male") / 2)
    alive = np.cumprod(np.append(1, 1 - q[:-1]))
    total = alive[::-1].cumsum()[::-1]
    values = {"Tx": 1e5 * total, "Dx": 1e5 * alive / 1.04**AGES, "dx": alive * q, "px": 1 - q, "ex": total / alive}
    with pytest.raises(SettingsError, match=r"does not look like|does not hold survivors|expectations of life"):
        read_life_table(column("2020", values[function]), kind="l" if function in ("Tx", "Dx") else None)


def test_eurostat():
    labels = ["Y_GE105" if age == 105 else f"Y{age}" for age in AGES]
    rows = [
        f"A,{measure},{sex[0].upper()},{label},{country}\t: \t{value:.8f} e\t{value / 2:.8f} "
        for country, level in (("IE", 1), ("FR", 0.8))
        for sex in ("male", "female")
        for m in [central(sex, level)]
        for measure, values in (("DEATHRATE", m), ("PROBDEATH", m / (1 + m / 2)), ("LIFEXP", 1 / m))
        for label, value in sorted(zip(labels, values, strict=True))
    ]
    path = written("freq,indic_de,sex,age,geo\\TIME_PERIOD\t2019 \t2020 \t2021 \n" + "\n".join(rows))
    assert q65(path, sex="female", year=2020, column="IE") == pytest.approx(FEMALE, abs=1e-6)
    assert len(set(followed(path))) == 8


def test_abridged_tables_are_refused():
    rows = "".join(f"{age}-{age + 4},{0.05 * 1.1 ** (age - 65):.4f}\n" for age in range(50, 95, 5))
    with pytest.raises(SettingsError, match="each single age"):
        read_life_table(written("Age,nqx\n" + rows))


HEADINGS = {
    "q": ["qx", "q(x)", "Death probability", "Sterftekans", "nqx", "1000 qx"],
    "m": ["mx", "m(x)", "Central death rate"],
    "l": ["lx", "l(x)", "Number of lives", "Survivors"],
}
SEXES = [("Male", "Female"), ("Men", "Women"), ("Hommes", "Femmes"), ("Männer", "Frauen"), ("Hombres", "Mujeres")]


def functions(sex, random, shown):
    """Columns by heading: at least one that gives the rates, among others that do not."""
    m = central(sex)
    q = m / (1 + m / 2)
    alive = 1e5 * np.cumprod(np.append(1, 1 - q[:-1]))
    lived = alive * (1 - q / 2)
    given = {"q": q, "m": m, "l": alive}
    columns = {heading: given[kind] * (1000 if "1000" in heading else 1) for kind, heading in shown.items()}
    columns = columns or {"Deaths": alive * q, "Central exposure": lived}
    others = {"ex": lived[::-1].cumsum()[::-1] / alive, "Tx": lived[::-1].cumsum()[::-1], "px": 1 - q}
    others |= {"Lx": lived, "dx": alive * q} if shown.get("l") in ("lx", "l(x)") else {}
    columns |= {heading: values for heading, values in others.items() if random.random() < 0.5}
    return {heading: columns[heading].tolist() for heading in random.permutation(list(columns)).tolist()}


@pytest.mark.parametrize("seed", range(60))
def test_any_layout_reads_to_the_same_rates(seed):
    random = np.random.default_rng(seed)
    shown = {kind: str(random.choice(names)) for kind, names in HEADINGS.items() if random.random() < 0.5}
    names = SEXES[random.integers(len(SEXES))]
    tables = {
        name: functions(sex, np.random.default_rng(seed), shown)
        for name, sex in zip(names, ("male", "female"), strict=True)
    }
    age = str(random.choice(["Age", "x", "Âge (x)", "Alter", "Exact age", "Edad"]))
    ages = [str(random.choice(["{}", "{} years", "Y{}"], p=[0.8, 0.1, 0.1]))] * len(AGES)
    ages = [form.format(number) for form, number in zip(ages, AGES, strict=True)]
    heads = list(tables[names[0]])
    down = {name: [list(row) for row in zip(ages, *table.values(), strict=True)] for name, table in tables.items()}
    one, other = down.values()
    gap = [""] * len(heads)
    layouts = {
        "beside": [[names[0], *gap, "", names[1]], [age, *heads, "", age, *heads]]
        + [[*left, "", *right] for left, right in zip(one, other, strict=True)],
        "under": [row for name in names for row in ([name], [age, *heads], *down[name], [])],
        "joined": [[age, *(f"{name} {head}" for name in names for head in heads)]]
        + [left + right[1:] for left, right in zip(one, other, strict=True)],
        "stacked": [["Country", "Group", age, *heads], *(["UK", name, *row] for name in names for row in down[name])],
        "long": [["Sex", "Measure", age, "Value"]]
        + [
            [name, head, *pair]
            for name in names
            for head in heads
            for pair in zip(ages, tables[name][head], strict=True)
        ],
        "across": [
            ["Sex", "Function", *ages],
            *([name, head, *tables[name][head]] for name in names for head in heads),
        ],
    }
    rows = [["National tables"], []] * int(random.integers(2)) + list(layouts.values())[seed % len(layouts)]
    save(rows, random)
    expected = central("female") / (1 + central("female") / 2)
    with warnings.catch_warnings(action="error"):
        table = read_life_table("table", sex="female")
    assert table.first_age == 50
    np.testing.assert_allclose(table.rates[:55], expected[:55], rtol=1e-9)
    assert followed("table") == pytest.approx([FEMALE, MALE], abs=1e-6)
