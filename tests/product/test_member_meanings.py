"""Membership files whose sheets or words change what the amounts mean. Each refusal's advice is followed."""

import datetime
import warnings
from pathlib import Path

import pytest
import yaml

from advice import advised
from cdcjax import Members, MemberType, SettingsError, read_members
from cdcjax.membership.records import STATUSES
from command_line import cdcjax, summary
from saving import workbook

CASES = Path(__file__).parents[1] / "data" / "cases"
THREE_SHEETS = ["Actives", "Deferreds", "Pensioners"]


def written(text):
    Path("members.csv").write_text(text, "utf-8")
    return "members.csv"


def followed(path, **keys):
    """The members, once the advice of every refusal is taken. There must be at least one refusal."""
    for refusals in range(4):
        try:
            members = read_members(path, **keys)
        except SettingsError as error:
            assert advised(error, "members"), error
            keys |= advised(error, "members")
        else:
            assert refusals
            return members
    pytest.fail(f"The advice did not work: {keys}")


def total(members):
    return members.count @ members.pension


def said(start, **settings):
    """Every warning from placing the members in a fund."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert Members(start=start, **settings).problems() == []
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "keys", "count", "pensions"),
    [
        ("three_sheets.xlsx", {}, 6, 37_000),
        ("three_sheets_alike.xlsx", {}, 6, 37_000),
        ("monthly.csv", {}, 2, 18_000),
        ("monthly.csv", {"columns": {"accrued_pension": "Monthly pension"}}, 2, 18_000),
        ("monthly_title.csv", {}, 2, 18_000),
        ("group_totals.csv", {}, 15, 140_000),
        ("group_totals.csv", {"columns": {"accrued_pension": "Total pension"}}, 15, 140_000),
        ("tranches.csv", {}, 2, 10_000),
    ],
)
def test_the_advice_gives_the_right_pensions(name, keys, count, pensions):
    members = followed(CASES / f"members_{name}", **keys)
    assert (members.count.sum(), total(members)) == (count, pensions)
    assert total(read_members(**members.source)) == pensions


def test_a_sheets_name_gives_the_status():
    members = read_members(CASES / "members_three_sheets_alike.xlsx", sheet=THREE_SHEETS)
    assert [STATUSES[status] for status in members.status[::2]] == ["active", "deferred", "pensioner"]
    assert members.row_name(5) == "sheet Pensioners, row 3"
    rows = [["Age", "Pension", "Final salary"], [58, 100, 9]]
    path = workbook({"Pensioner data (Mar 2025)": rows, "Old": rows, "Deaths": [["Name"], ["A"]]})
    keys = {"sheet": ["Pensioner data (Mar 2025)", "Old"], "statuses": {"Old": "deferred"}}
    members = read_members(path, **keys)
    assert [STATUSES[status] for status in members.status] == ["pensioner", "deferred"]
    assert members.id.tolist() == ["Pensioner data (Mar 2025) 2", "Old 2"]


def test_pension_credit_members_are_deferred_until_their_pensions_start():
    rows = ["Pension credit member,50,9,", "PENSION CREDIT (IN PAYMENT),60,9,", "X,61,,9", "X,70,9,", "Deferred,40,9,"]
    text = "\n".join(["Status,Age,Pension,Pension in payment", *rows])
    start = read_members(written(text), statuses={"X": "pension_credit"})
    assert start.is_pension_credit.tolist() == [True] * 4 + [False]
    placed = [STATUSES[status] for status in Members(start=start).placement.status]
    assert placed == ["deferred", "pensioner", "pensioner", "pensioner", "deferred"]


def test_sheets_that_are_not_read_are_named():
    with pytest.warns(UserWarning, match="not these sheets: Deferreds, Pensioners"):
        read_members(CASES / "members_three_sheets.xlsx", sheet="Actives")
    with pytest.warns(UserWarning, match="not these sheets: Extra"):
        read_members(workbook({"Main": [["Age", "Pension"], [70, 1]], "Extra": [["Who", "Amount"], ["A", 5]]}))


def test_sheets_are_checked_together():
    actives = [["ID", "Age", "Sex", "Salary", "Pension"], ["A", 40, "F", 9, 5]]
    pensioners = [["ID", "Age", "Sex", "Pension"], ["A", 70, "Female", 7]]
    both = {"sheet": ["Actives", "Pensioners"]}
    with pytest.warns(UserWarning, match="repeated id.*sheet Actives, row 2.*sheet Pensioners, row 2"):
        assert set(read_members(workbook({"Actives": actives, "Pensioners": pensioners}), **both).type) == {"F"}
    assert total(followed(workbook({"Actives": actives, "Pensioners": [["Age", "Pension"], [70, 7]]}), **both)) == 12
    with pytest.raises(SettingsError, match=r"sheet Actives, row 2.*worked out from pay and service"):
        read_members(workbook({"Actives": [actives[0], actives[1][:4]], "Pensioners": pensioners}), **both)


@pytest.mark.parametrize(
    ("top", "payments"),
    [
        ("Age,Pension (£ p.m.)", 12),
        ("Age,Pension pcm", 12),
        ("Age,pension_per_month", 12),
        ("Age,MonthlyPension", 12),
        ("Age,Pension £/week", 52),
        ("Age,Four-weekly pension", 13),
        ("Age,Quarterly pension", 4),
        ("Weekly amounts\n\nAge,Pension", 52),
        (",per month\nAge,Pension", 12),
    ],
)
def test_a_period_stops_the_run_until_it_is_settled(top, payments):
    assert total(followed(written(f"{top}\n70,100\n"))) == 100 * payments


def test_a_period_in_a_sheets_name_counts():
    path = workbook({"Monthly payroll": [["Age", "Pension"], [70, 100]]})
    assert total(followed(path)) == 1200
    assert total(read_members(path, payments_per_year=1)) == 100


def test_a_yearly_column_is_never_multiplied():
    def book(heading):
        return workbook(
            {
                "Actives": [["Age", "Salary", heading], [40, 900, 50]],
                "Pensioners": [["Age", "Monthly pension"], [70, 100]],
            }
        )

    keys = {"sheet": ["Actives", "Pensioners"], "payments_per_year": 12}
    with pytest.raises(SettingsError, match=r"column Pension does not say what period.*'per year'"):
        read_members(book("Pension"), **keys)
    members = read_members(book("Pension per year"), **keys)
    assert (members.pension.tolist(), members.salary.tolist()) == ([50, 1200], [900, 0])
    assert total(read_members(written("Monthly extract\nAge,Annual pension\n70,100\n"))) == 100


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("Age,Annual pension\n70,1", {"payments_per_year": 12}, "yearly already"),
        ("Age,Weekly pension\n70,1", {"payments_per_year": 12}, "members.payments_per_year=52"),
        ("Age,Pension\n70,1", {"payments_per_year": "monthly"}, "Give 12"),
        ("Age,Pension,Monthly pay\n40,1,1", {"columns": {"salary": "Monthly pay"}}, "head it Annual salary"),
        ("All amounts per month\nAge,Pension,Pay\n40,1,1", {"payments_per_year": 12}, "head it Annual salary"),
        ("Age,Pension,Pay (£000)\n40,1,1", {"columns": {"salary": "Pay (£000)"}}, "not in pounds"),
        ("Age,Pension,Months\n40,1,1", {"columns": {"service": "Months"}}, "not in years"),
        ("Age,Pension\n70,1", {"columns": {"accrued_pension": ["Pension", "GMP"]}}, "'GMP'.*Age, Pension"),
        ("Age,Lives,Pay,Total\n40,2,1,1", {"columns": {"pension": "Total"}, "amounts": "total"}, "Pay does not say"),
        ("Age,Count,Pension\n70,10,9000\nTotal,40,9000", {}, "column Count: the total is 40"),
        ("Age,Pension\n70 summers,1", {}, "not a number of years"),
    ],
)
def test_what_no_key_can_settle_is_refused(text, keys, words):
    with pytest.raises(SettingsError, match=words):
        read_members(written(text), **keys)


def test_a_total_may_be_one_persons():
    keys = {"columns": {"accrued_pension": "Total pension"}}
    assert total(read_members(CASES / "members_group_totals.csv", **keys, amounts="each")) == 1_200_000
    assert total(read_members(written("Age,Total pension\n70,100\n"), **keys)) == 100
    assert total(followed(written("Age,Count,Pension\n70,10,9000\n75,30,5000\nTotal,40,14000\n"))) == 14000


def test_parts_of_a_pension_are_added_or_named():
    path = CASES / "members_tranches.csv"
    assert followed(path).pension.tolist() == [6000, 4000]
    with pytest.warns(UserWarning, match="ignoring columns Post 97 pension, Post 05 pension"):
        read_members(path, columns={"accrued_pension": "Pre 97 pension"})
    assert total(followed(written("Age,GMP (£),Excess,Spouse's pension\n70,1,2,9\n71,,4,9\nTotal,1,6,18\n"))) == 7
    assert total(followed(written("Age,GMP,Excess,Total pension\n70,1,2,3\n"))) == 3


def test_the_cases_that_need_no_advice():
    assert read_members(CASES / "members_1904_serials.xlsx", date="2025-03-31").age.tolist() == [69, 75]
    assert read_members(CASES / "members_years_and_months.csv").age.tolist() == [71, 66]
    assert read_members(written("Age,Pay,Pension,Service\n40y 11m,1,1,10 years 6 months\n")).service.tolist() == [10.5]
    pivot = read_members(CASES / "members_pivot.csv")
    assert (pivot.count.sum(), total(pivot)) == (40, 240_000)


def test_a_contributors_missing_pension_is_not_nil():
    with pytest.raises(SettingsError, match=r"worked out from pay and service.*1/80.*10,000") as caught:
        read_members(CASES / "members_service_only.csv")
    assert "with 0" not in str(caught.value)
    lines = (CASES / "members_service_only.csv").read_text().split()
    mended = map(",".join, zip(lines, ["accrued_pension", "10000", "", ""], strict=True))
    assert total(read_members(written("\n".join(mended)))) == 25_000


def test_where_keeps_rows_and_counts_the_rest():
    path = written("Section,Status,Age,Pension\nCDC,P,70,100\nDB,??,71,200\ncdc.,Died,72,400\nTotal,,,700\n")
    with pytest.warns(UserWarning, match="leaves out 1 row.*section DB") as caught:
        members = read_members(path, where={"section": "CDC"})
    assert len(caught) == 1
    assert (total(members), members.source["where"]) == (100, {"section": "CDC"})
    assert members.left_out == {"Died": 1, "A row of totals": 1, "Not chosen by members.where": 1}
    with pytest.raises(SettingsError, match=r"members.where asks for section 'DC'.*CDC; DB"):
        read_members(path, where={"section": "DC"})
    header = ["Section", "Age", "Pension"]
    path = workbook({"Deferreds": [header, ["DB", 50, 1]], "Pensioners": [header, ["CDC", 70, 2]]})
    assert total(followed(path, where={"Section": "CDC"})) == 2


def test_a_date_of_joining_gives_service():
    rows = "40,9,1,31/03/2015\n50,9,1,01/10/20\n70,,1,unknown\n"
    path = written(f"Age,Salary,Pension,Date joined\n{rows}")
    assert "no service given" in said(read_members(path))
    members = read_members(path, date=datetime.date(2025, 3, 31))
    assert members.service[:2] == pytest.approx([10, 4.5], abs=0.01)
    assert "service" not in said(members)
    with pytest.raises(SettingsError, match="row 2, column Date joined: it gives 45 years of service at age 40"):
        read_members(written("Age,Salary,Pension,Date joined\n40,9,1,1980-03-31\n"), date="2025-03-31")


def test_women_have_the_womens_table_or_the_run_asks():
    start = read_members(written("Sex,Age,Pension\nF,70,1\nM,70,1\n"))
    placement = Members(start=start).placement
    assert [placement.groups[group].mortality.table for group in placement.group] == ["S1PFA", "S1PMA"]
    assert "mortality.unisex=true" in " ".join(Members(start=start, types={"staff": MemberType()}).problems())


@pytest.mark.parametrize(("kinds", "status"), [(("Staff", "Works"), -1), (("Pensioner", "Deferred"), 2)])
def test_the_advice_for_an_ignored_sex_works(kinds, status):
    path = written("Member type,Gender,Age,Pension\n{},F,70,1\n{},M,50,1\n".format(*kinds))
    assert read_members(path).unread_sex == "Gender"
    start = read_members(path, columns={"type": []} | ({"status": "Member type"} if status > 0 else {}))
    assert (start.type.tolist(), start.status[0], start.unread_sex) == (["F", "M"], status, "")


@pytest.mark.slow
def test_the_keys_are_saved_so_that_a_run_repeats(blank_figures):
    header = ["Section", "Age", "Count", "Total GMP", "Total excess"]
    workbook({"Pensioners": [header, ["A", 85, 2, 10, 20], ["B", 86, 1, 5, 5]], "Widows": [header, ["A", 84, 1, 1, 2]]})
    keys = ["members.path=table.xlsx", "members.sheet=[Pensioners, Widows]", "members.where={Section: A}"]
    keys += ["members.columns={accrued_pension: [Total GMP, Total excess]}"]
    keys += ["members.payments_per_year=12", "members.amounts=total"]
    cdcjax(["study=valuation", "mortality.table=42", *keys, "out=first"])
    cdcjax("config=first/config.yaml out=again")
    for folder in ("first", "again"):
        figures = summary(folder)
        assert [figures["membership"][status]["pension"] for status in ("pensioner", "dependant")] == [360, 36]
        assert figures["data"]["rows_read"] == 3
        assert yaml.safe_load(Path(folder, "config.yaml").read_text())["members"]["payments_per_year"] == 12


def test_statements_name_each_rows_sheet(blank_figures):
    header = ["ID", "Status", "Age", "Pension"]
    sheets = {"South": [header, ["A", "Died", 90, 1], ["B", "P", 85, 2]], "North": [header, ["B", "P", 86, 3]]}
    keys = [f"members.path={workbook(sheets)}", "members.sheet=[South, North]", "members.amounts=each"]
    cdcjax(["study=valuation", "mortality.table=42", *keys, "out=run"])

    def places(table):
        return [line.split(",")[1:3] for line in Path(f"run/tables/{table}.csv").read_text().splitlines()[1:]]

    assert places("members") == [["South", "2"], ["South", "3"], ["North", "2"]]
    assert places("queries") == [["South", "3"], ["North", "2"]]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Member's name", "Anna Ng"),
        ("SURNAME,Forename(s)", "Ng,Anna"),
        ("Name,Surname", "Anna,Ng"),
        ("Full name,First name,Last name", "Anna Ng,Anna,Ng"),
    ],
)
def test_names_are_joined_up(tmp_path, headings, cells):
    (tmp_path / "named.csv").write_text(f"age,pension,{headings}\n70,900,{cells}\n")
    assert read_members(tmp_path / "named.csv").name.tolist() == ["Anna Ng"]


def test_dates_of_joining_are_kept_beside_service_and_unclear_ones_are_left_out(tmp_path):
    rows = "".join(f"50,900,3,{text}\n" for text in ("13/06/2012", "01/05/1997", "", "unknown", "01/01/2030"))
    (tmp_path / "joined.csv").write_text(f"age,pension,service,Date joined\n{rows}")
    members = read_members(tmp_path / "joined.csv", date="2025-03-31")
    assert members.date_of_joining.tolist() == ["2012-06-13", "1997-05-01", "", "", ""]
    assert members.service.tolist() == [3] * 5


def test_a_surname_is_not_a_row_of_totals():
    rows = "id,surname,age,pension\n1,Sum,70,100\n2,Mean,71,200\n3,Sum-Yee,72,400\n"
    members = read_members(written(f"{rows},Sum,,700\n"))
    assert (members.name.tolist(), members.left_out) == (["Sum", "Mean", "Sum-Yee"], {"A row of totals": 1})
    with pytest.raises(SettingsError, match=r"row 5.*totals or averages"):
        read_members(written(f"{rows},Mean,71,233\n"))
