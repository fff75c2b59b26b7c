"""Members' and employers' pages: their figures, their files, and a scheme's own wording."""

import html
import re
from pathlib import Path

import pandas as pd
import pytest

import cdcjax as api
from cdcjax.studies.valuation.statements import FIELDS, file_names
from command_line import AGES, cdcjax, refusal, summary
from statement_scheme import NAME, RUN, write_scheme

pytestmark = [pytest.mark.usefixtures("blank_figures"), pytest.mark.filterwarnings("ignore::UserWarning")]


def pages(folder):
    """Each statement's text, by its row of the membership file."""
    index = pd.read_csv(f"{folder}/statements/index.csv")
    return {row: Path(folder, "statements", file).read_text("utf-8") for row, file in index[["row", "file"]].values}


def figures(page):
    return {name: float(text.replace(",", "")) for name, text in re.findall(r'id="(\w+)">£?([\d,.]+)', page)}


def files(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def test_the_figures_are_those_of_the_tables_and_nobody_sees_anothers():
    write_scheme()
    cdcjax(f"{RUN} members.assets=250000 out=run")
    result = api.load("run")
    assert (result.instalments > 0.01).all()
    table = pd.read_csv("run/tables/members.csv").set_index("row").query("count > 0")
    found = pages("run")
    assert list(found) == list(table.index)
    for row, member in table.iterrows():
        now = member.pension_after_instalment_1
        expected = {"pension": now, "share": member.transfer_value}
        if member.status != "dependant":
            expected["partner_pension_today"] = now / 2
        if member.years_to_retirement:
            names = ["pension_if_leaving", "cash", "pension_after_cash", "partner_pension"]
            expected |= member[names + ["pension_if_staying"] * (member.status == "active")].to_dict()
            expected |= {"transfer_value": member.transfer_value} if now else {}
            assert f"31 March {2025 + member.years_to_retirement:.0f}" in found[row]
        assert figures(found[row]) == pytest.approx(expected, abs=0.5)
        if now:
            assert all(f"£{member[f'pension_after_instalment_{count}']:,.0f}" in found[row] for count in (2, 3))
    assert "1 May 2019" in found[2]

    assert [row for row, page in found.items() if NAME in html.unescape(page)] == [2]
    assert "<script" not in found[2]
    named = {name for name, content in files("run").items() if b"Zebedee" in content}
    assert named - {"results.nc"} == {"statements/A1.html", "statements/index.csv"}
    assert "A1" not in Path("run/summary.json").read_text()

    totals = pd.read_csv("run/tables/by_employer.csv").set_index("employer")
    shown = {name: Path(f"run/statements/employers/{name}.html").read_text("utf-8") for name in totals.index}
    for name, page in shown.items():
        assert [other for other in shown if other in page] == [name]
    own = totals.loc["Mill"]
    expected = {"members": own["count"], "contribution_rate": 10, "share": own.liability}
    expected |= {"pay": 30_000 + 20_000 + 20 * 28_000, "contributions": 61_000, "pensions": own.pension}
    assert figures(shown["Mill"]) == pytest.approx(expected, abs=0.5)
    # The kiosk has one member, whose figures the shop's would give away to anyone who knows the total.
    assert "£" not in shown["Kiosk"] + shown["Shop"]

    api.save(result, "again")
    assert files("again/statements") == files("run/statements")


@pytest.mark.slow
def test_a_rerun_leaves_no_stale_statement_and_loses_nothing_of_the_users():
    write_scheme()
    cdcjax(f"{RUN} out=run")
    result = api.load("run")
    renamed = result.assign(member_id="N" + result.member_id.astype(object))
    api.save(renamed, "fresh")
    api.save(renamed, "run", overwrite=True)
    assert files("run/statements") == files("fresh/statements")

    own = {"A1.html": b"mine", "employers/letter.html": b"mine too"}
    for name, content in own.items():
        Path("run/statements", name).write_bytes(content)
    before = files("run")
    with pytest.raises(api.SettingsError, match=r"statements/A1\.html"):
        api.save(result, "run", overwrite=True)
    assert files("run") == before
    api.save(renamed, "run", overwrite=True)
    assert files("run/statements") == files("fresh/statements") | own
    api.save(result.drop_vars("member_years_of_contributions"), "run", overwrite=True)
    assert files("run/statements") == own


def test_any_id_gets_a_file_of_its_own_that_every_system_allows():
    ids = ["a", "A", "a~1", "b", "b", "", "", "..", ".", "../x", "x/y", "x\\y", "x_y", "c:", "nul", "Com1", "aux.txt"]
    ids += ["z" * 999, "z" * 1000, "王", "李", "é", "e\u0301", "ſ", "s", "<b>", "d ", "d.", "d\n", "-rf", "index"]
    names = file_names(ids, "member")
    assert len({name.lower() for name in names}) == len(ids)
    assert all(re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_~-]{0,59}\.html", name) for name in names)
    assert not {"nul.html", "Com1.html", "aux.html"} & set(names)


@pytest.mark.slow
def test_a_scheme_can_give_its_own_wording():
    write_scheme()
    Path("own.jinja").write_text("{{ name }}|{{ joined }}|{{ pay | pounds }}|{{ last_share | pounds }}")
    cdcjax(f"{RUN} study.statement_template=own.jinja out=run")
    Path("own.jinja").unlink()
    api.save(api.load("run"), "again")
    assert html.unescape(pages("again")[2]) == f"{NAME}|1 May 2019|£30,000|not known"


@pytest.mark.parametrize(
    ("template", "words"),
    [
        ("\n{% if cut > 1 %}{{ pensoin }}{% endif %}", "line 2: pensoin is not a field. Did you mean pension?"),
        ("{% if cut > 1 %}{{ pension | ponds }}{% endif %}", "Did you mean pounds?"),
        ("{% if cut %}", "line 1"),
        ("{{ id }}\n{{ last_share * 2 }}", "fails for A1.html, at line 2"),
    ],
)
def test_a_slip_in_a_template_is_named_and_nothing_is_written(template, words):
    write_scheme()
    Path("own.jinja").write_text(template)
    assert words in refusal(f"{RUN} study.statement_template=own.jinja out=run")


def test_statements_need_a_membership_file():
    assert "members.path" in refusal("study=valuation study.statements=true")


def test_the_manual_explains_every_field():
    manual = (Path(__file__).parents[2] / "docs" / "guides" / "statements.md").read_text("utf-8")
    assert [name for names in FIELDS.values() for name in names if f"`{name}`" not in manual] == []


@pytest.mark.slow
def test_last_years_figures_are_each_members_own_and_ranges_are_the_tables():
    write_scheme()
    cdcjax(f"{RUN} members.assets=250000 out=first")
    write_scheme(years_later=1)
    cdcjax(f"{RUN} study.previous=first study.ranges=true scenarios=200 out=second")
    before, now = (pd.read_csv(f"{folder}/tables/members.csv").query("count > 0") for folder in ("first", "second"))
    last = {name: figures(pages("first")[row]) for name, row in before[["id", "row"]].values}
    for member in now.itertuples():
        shown = figures(pages("second")[member.row])
        for name in ("pension", "share"):
            assert shown.get(f"last_{name}") == (None if member.id in ("twice", "new") else last[member.id][name])
        if member.years_to_retirement:
            for name in ("pension_low", "pension_middle", "pension_high"):
                assert shown[name] == pytest.approx(getattr(member, name), abs=0.5)


@pytest.mark.slow
def test_a_file_with_only_ages_and_pensions_gets_statements_with_a_bonus():
    Path("bare.csv").write_text("age,pension\n80,1000\n85,2000\n")
    cdcjax(f"study=valuation study.statements=true {AGES} members.path=bare.csv members.assets=30000 out=run")
    bonus = summary("run")["bonus"]
    assert bonus > 1.1
    assert [figures(page)["pension"] for page in pages("run").values()] == [round(1000 * bonus), round(2000 * bonus)]
    assert Path("run/statements/row_2.html").is_file()
    assert "£" not in Path("run/statements/employers/employer.html").read_text("utf-8")


@pytest.mark.slow
def test_a_market_priced_scheme_deals_and_quotes_at_its_own_prices_and_has_a_second_year():
    write_scheme()
    priced = "scheme.name=market_priced members.assets=600000"
    cdcjax(f"{RUN} {priced} study.working=[A1] out=first")
    last = api.load("first")
    member = last.sel(row=2)
    pension = float(member.member_pension * last.bonus)
    value = pension * float(last.pension_price.isel(price_design=0).sel(price_year=0, price_age=75))
    assert value != pytest.approx(float(member.member_transfer_value), rel=0.002)
    assert member.member_market_transfer_value == pytest.approx(value)
    assert figures(pages("first")[2])["transfer_value"] == round(value)
    assert f"£{value:,.2f}" in pd.read_excel("first/working.xlsx", "A1").to_csv()

    write_scheme(years_later=1)
    cdcjax(f"{RUN} {priced} study.previous=first out=second")
    change = summary("second")["change"]
    expected = [float(last.indexation), 0, 0, 0, summary("second")["indexation"]]
    names = ["opening", "terms", "financial_basis", "mortality_basis", "closing"]
    assert [change[name] for name in names] == pytest.approx(expected, abs=1e-9)
