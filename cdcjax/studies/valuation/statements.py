"""A page for each member and for each employer, from templates that a scheme can replace.

A member's has what Schedule 6A of the Disclosure Regulations (SI 2013/2734) asks. The result holds every fact and any
template of the scheme's own, so a saved valuation gives the same pages. docs/guides/statements.md explains each field.
"""

import re
import traceback
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import jinja2.meta
import jinja2.sandbox
import jinja2.visitor
import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.analysis.by_employer import EmployerPayroll
from cdcjax.analysis.privacy import too_few
from cdcjax.analysis.rows import Rows
from cdcjax.errors import SettingsError, refuse, suggestion
from cdcjax.membership.employers import tidy
from cdcjax.membership.members import Members
from cdcjax.membership.records import DEPENDANT, STATUSES, Membership
from cdcjax.reporting.awards import ROUNDING
from cdcjax.reporting.blocks import File, Group, Notes
from cdcjax.reporting.folder import STATEMENTS
from cdcjax.reporting.spreadsheet import write_csv
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import settings_of
from cdcjax.studies.valuation.matching import matched
from cdcjax.studies.valuation.previous import Previous

_OF_SCHEME = """
    scheme date last_date next_date date_after_next has_last_year has_assets real_increase inflation increase is_frozen
    bonus cut next_cut last_cut asset_charge contribution_charge partner_share covers_early_death cash_share
    has_market_prices
"""
_OF_MEMBER = """
    id name row sheet count is_repeated status is_pension_credit employer age joined pay contribution_rate
    years_to_retirement retirement_age retirement_date years_of_contributions retirement_factor pension_before pension
    share transfer_value last_pension last_share pension_after_next_cut pension_after_last_cut pension_if_leaving
    pension_if_staying pension_low pension_middle pension_high cash pension_after_cash partner_pension_today
    partner_pension
"""
_OF_EMPLOYER = """
    employer members active deferred pensioner dependant is_private contribution_rate pay contributions pensions share
"""
FIELDS = {
    "statement_template": (_OF_SCHEME + _OF_MEMBER).split(),
    "employer_template": (_OF_SCHEME + _OF_EMPLOYER).split(),
}
"""What each template can show, by the key that names a scheme's own."""
_UNKNOWN = jinja2.Undefined("a fact that is not known was used in a sum or a comparison")
_PLAIN_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][\w-]{0,59}", re.ASCII | re.IGNORECASE)
"""A text that can name a file on any system. Windows keeps the first few for devices."""
_ROWS_AT_ONCE = 10_000

VARIABLES = {
    "name": Variable("Member's name"),
    "date_of_joining": Variable("Date of joining"),
    "years_of_contributions": Variable("Years of contributions still to come", "years"),
    "last_pension": Variable("Pension at the last valuation, after its cut or bonus", "money"),
    "last_share": Variable("Share of the assets for one person at the last valuation", "money"),
    "paid_in": Variable("Contribution rate this year", "percent"),
}


# What the valuation keeps for them.


def with_facts(
    result: xr.Dataset, rows: Rows, file: Membership, members: Members, payroll: EmployerPayroll, last: Previous | None
) -> xr.Dataset:
    """Add to a valuation what only its statements need."""
    rates = np.where(np.asarray(payroll.leaves) > 0, payroll.rates, np.nan)
    years = np.minimum(rows.wait, np.asarray(payroll.leaves)[rows.employer])
    columns: dict[str, Any] = {
        "name": None if file.name is None else np.array(list(map(tidy, file.name)), object),
        "date_of_joining": file.date_of_joining,
        "contributing_pay": rows.salary * rows.works,
        "years_of_contributions": (years * rows.works).astype(np.int8),
        "paid_in": np.where(rows.works, rates[rows.employer], np.nan),
    }
    if last is not None:
        pairs = matched(last.setup.members, members)
        # Rows that share an id may be different people, and nobody must be shown another's figures.
        is_sure = (pairs.then >= 0) & ~_is_repeated(file.id) & ~_is_repeated(pairs.before.id)[pairs.then]
        before = {"pension": last.result.member_pension * last.result.bonus, "share": last.result.member_transfer_value}
        columns |= {f"last_{name}": np.where(is_sure, own.values[pairs.then], np.nan) for name, own in before.items()}
        result = result.assign_attrs(last_date=str(last.date or ""))
    return result.assign({f"member_{name}": ("row", column) for name, column in columns.items() if column is not None})


def _is_repeated(ids: np.ndarray) -> np.ndarray:
    return pd.Index(ids, ids.dtype).duplicated(keep=False)


# The templates.


def _pounds(amount: Any) -> str:
    if amount is _UNKNOWN:
        return "not known"
    whole = round(amount)
    return f"£{whole:,}" if whole >= 0 else f"-£{-whole:,}"


def _percent(rate: Any) -> str:
    return "not known" if rate is _UNKNOWN else f"{round(100 * rate, 2) + 0:g}%"


# A result may come from someone else, with their template in it.
_TEMPLATES = jinja2.sandbox.ImmutableSandboxedEnvironment(
    autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.filters |= {"pounds": _pounds, "percent": _percent}


def read_template(key: str, path: str) -> str:
    """Read and check a scheme's own template, so that a slip in it stops the run before any work is done."""
    where = f"study.{key}={path}"
    try:
        text = Path(path).read_text("utf-8-sig")
        parsed = _TEMPLATES.parse(text)
        used = jinja2.meta.find_undeclared_variables(parsed)
    except (OSError, ValueError) as error:
        raise SettingsError(f"Cannot read {where}: {error}. Give a text file that is saved as UTF-8.") from None
    except jinja2.TemplateSyntaxError as error:
        raise SettingsError(f"{where}, line {error.lineno}: {error.message} Correct the template.") from None
    refuse(
        f"{where}, line {node.lineno}: {node.name} is not a {what}. {suggestion(node.name, known)}"
        for what, nodes, known in (
            ("field", (name for name in parsed.find_all(jinja2.nodes.Name) if name.name in used), FIELDS[key]),
            ("filter", parsed.find_all(jinja2.nodes.Filter), _TEMPLATES.filters),
        )
        for node in nodes
        if node.name not in known
    )
    if not used:
        raise SettingsError(f"{where} shows no field, such as {{{{ share | pounds }}}}. Start from a copy of ours.")
    return text


class _WithConstants(jinja2.visitor.NodeTransformer):
    """Writes into a template the facts that every page shares, so that Jinja formats them once and not for each."""

    def __init__(self, facts: dict[str, Any], parsed: jinja2.nodes.Template) -> None:
        assigned = {node.name for node in parsed.find_all(jinja2.nodes.Name) if node.ctx != "load"}
        self.facts = {name: value for name, value in facts.items() if name not in assigned}

    def visit_Name(self, node: jinja2.nodes.Name) -> jinja2.nodes.Expr:
        if node.name not in self.facts:
            return node
        return jinja2.nodes.Const(self.facts[node.name], lineno=node.lineno, environment=_TEMPLATES)


# The facts, under the templates' names. One that is NaN or empty is not known.


def _date(day: Any, years_later: int = 0) -> str:
    """Write a date, as in "31 March 2027"."""
    if not day:
        return ""
    later = pd.Timestamp(day) + pd.DateOffset(years=years_later) if years_later else pd.Timestamp(day)
    return f"{later.day} {later.month_name()} {later.year}"


def _of_scheme(result: xr.Dataset) -> dict[str, Any]:
    settings = settings_of(result)
    scheme, members = settings["scheme"], settings["members"]
    day = members.get("date")
    changes = {"bonus": result.bonus - 1, **dict(zip(("cut", "next_cut", "last_cut"), result.instalments, strict=True))}
    return {
        "scheme": str(settings.get("title") or ""),
        "date": _date(day),
        "last_date": _date(result.attrs.get("last_date")),
        "next_date": _date(day, 1),
        "date_after_next": _date(day, 2),
        "has_last_year": "member_last_share" in result,
        "has_assets": members["assets"] is not None,
        "real_increase": float(result.indexation),
        "inflation": float((1 + result.increase) / (1 + result.indexation) - 1),
        "increase": float(result.increase),
        "is_frozen": bool(result.is_frozen),
        **{name: float(size) if size > ROUNDING else 0.0 for name, size in changes.items()},
        "asset_charge": scheme["asset_charge"],
        "contribution_charge": scheme["contribution_charge"],
        "partner_share": scheme["dependant_share"],
        "covers_early_death": members["early_deaths"],
        "cash_share": members["cash_share"],
        "has_market_prices": "member_market_transfer_value" in result,
    }


def _of_members(result: xr.Dataset) -> pd.DataFrame:
    """There is a row for each of the file's that stands for anybody."""
    own = pd.DataFrame(
        {str(name).removeprefix("member_"): column.values for name, column in result.items() if column.dims == ("row",)}
    )
    day = settings_of(result)["members"].get("date")
    wait = own.years_to_retirement.astype(int)
    pension = own.pension * float(result.bonus)
    has_ids = "id" in result.field
    transfer_value = own.get("market_transfer_value", own.get("unisex_transfer_value", own.transfer_value))
    facts = {
        "id": own.id.astype(str) if has_ids else "",
        "row": result.row.values,
        "is_repeated": has_ids & _is_repeated(own.id.to_numpy()) & (own.id != ""),
        "status": np.array(STATUSES, object)[own.status],
        "employer": result.employer.values.astype(object)[own.employer] if "employer" in own else "",
        "joined": _each(own.date_of_joining, _date) if "date_of_joining" in own else "",
        "pay": own.contributing_pay.where(own.contributing_pay > 0),
        "contribution_rate": own.paid_in,
        "retirement_age": np.where(wait > 0, (own.age + wait).astype(object), np.nan),
        "retirement_date": _each(wait, lambda years: _date(day, years) if years else ""),
        "pension_before": own.pension,
        "pension": pension,
        "share": own.transfer_value,
        "transfer_value": transfer_value.where(wait > 0),
        "pension_after_next_cut": pension * float(1 - result.instalments[1]),
        "pension_after_last_cut": pension * float((1 - result.instalments[1:]).prod()),
        "partner_pension_today": pension * settings_of(result)["scheme"]["dependant_share"] * (own.status != DEPENDANT),
    }
    own = own.assign(**facts)
    return own.loc[own["count"] > 0, [name for name in FIELDS["statement_template"] if name in own]]


def _each(column: pd.Series, function: Any) -> np.ndarray:
    places, values = pd.factorize(column)
    return np.array([function(value) for value in values.tolist()], object)[places]


def _of_employers(result: xr.Dataset) -> pd.DataFrame:
    """An employer sees only the totals that trustees do, and none of the whole scheme's, which would give others'."""
    names = {"pay": "contributing_pay", "contributions": "contributions", "pensions": "pension", "share": "liability"}
    if "employer" in result.dims:
        labels, place = result.employer.values.tolist(), result.member_employer.values
        totals = pd.DataFrame({field: result[f"employer_{name}"].values for field, name in names.items()})
        is_private = result.employer_is_merged.values
    elif "employer" in result.field:  # The file has employers that the settings do not tell apart.
        return pd.DataFrame({"employer": []})
    else:
        labels, place, is_private = [""], np.zeros(result.sizes["row"], int), np.array([False])
        totals = pd.DataFrame({field: [float(result[name].sum())] for field, name in names.items()})
    people = np.zeros((len(labels), len(STATUSES)))
    np.add.at(people, (place, result.member_status.values), result.member_count.values)
    members = people.sum(axis=1)
    totals.loc[is_private | (members == 0)] = np.nan
    hidden = ["pay", "contributions"] * bool(result.hides_pay) + ["pensions", "share"] * bool(result.hides_pensions)
    totals = totals.assign(**dict.fromkeys(hidden, np.nan))
    totals["is_private"] = totals.isna().any(axis=1) & (members > 0)
    totals[list(STATUSES)] = np.where(too_few(people).any(axis=1, keepdims=True), np.nan, people)
    totals["contribution_rate"] = pd.Series(result.member_paid_in.values).groupby(place).max()
    totals = totals.assign(employer=labels, members=np.where(too_few(members), np.nan, members))
    return totals[totals.employer != ""] if "employer" in result.dims else totals


# The files.


def file_names(texts: list[str], otherwise: str) -> list[str]:
    """Name a file for each text, so that none is shared even where letter case does not count.

    A plain text that is not repeated is its own name. Any other keeps what letters and digits it can, or else is
    `otherwise`, and ends in ~ and its place in the list.

    >>> file_names(["M1", "../a", "b", "B", "CON", "王"], "member")
    ['M1.html', 'a~2.html', 'b~3.html', 'B~4.html', 'CON~5.html', 'member~6.html']
    """
    uses = Counter(map(str.lower, texts))
    return [
        f"{text}.html"
        if uses[text.lower()] == 1 and _PLAIN_NAME.fullmatch(text)
        else f"{'_'.join(re.findall('[A-Za-z0-9]+', text))[:40] or otherwise}~{place}.html"
        for place, text in enumerate(texts, 1)
    ]


def _known(facts: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    return {name: value for name, value in facts if value == value and value != ""}  # NaN is not equal to itself.


def _write_pages(kind: str, result: xr.Dataset, rows: pd.DataFrame, files: list[str], folder: Path) -> None:
    """Fill in a template for each row. Where it is ours, leave a copy for the scheme to start from."""
    folder.mkdir()
    key = f"{kind}_template"
    if (text := result.attrs.get(key)) is None:
        text = Path(__file__).with_name(f"{kind}.jinja").read_text("utf-8")
        (folder / f"{kind}.jinja").write_text(text, "utf-8")
    parsed, scheme = _TEMPLATES.parse(text), _known(_of_scheme(result).items())
    template = _TEMPLATES.from_string(_WithConstants(scheme, parsed).visit(parsed))
    template.globals = dict(template.globals)  # Jinja copies these for each page, and a plain dictionary is quicker.
    shared = dict.fromkeys(FIELDS[key], _UNKNOWN) | scheme
    names = list(rows)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        for file, *values in zip(files[some], *(rows[name].iloc[some].tolist() for name in names), strict=True):
            try:
                page = template.render(shared | _known(zip(names, values, strict=True)))
            except (jinja2.TemplateError, TypeError, ValueError, ArithmeticError) as error:
                lines = [at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == "<template>"]
                raise SettingsError(
                    f"study.{key} fails for {file}{f', at line {lines[-1]}' if lines else ''}: {error}. "
                    "Correct it. To pass over a fact that is not known, ask {% if FIELD is defined %}."
                ) from None
            (folder / file).write_bytes(page.encode())


def _write(result: xr.Dataset, folder: Path) -> None:
    members = _of_members(result)
    has_ids = "id" in result.field
    files = file_names(members.id.tolist() if has_ids else [f"row_{row}" for row in members.row], "member")
    _write_pages("statement", result, members, files, folder)
    index = members[[name for name in ("id", "name", "sheet", "row", "status", "employer") if name in members]]
    write_csv(index.loc[:, (index != "").any()].assign(file=files), folder / "index.csv")
    if len(employers := _of_employers(result)):
        files = file_names([label.replace(" ", "_") or "employer" for label in employers.employer], "employer")
        _write_pages("employer", result, employers, files, folder / "employers")
        write_csv(employers[["employer"]].assign(file=files), folder / "employers" / "index.csv")


_NOTES = """
FOLDER/statements has a page for each member, which is confidential, and index.csv there says whose each is.
{% if "employer" in result.dims or "employer" not in result.field.values %}
Each employer's page is in its folder employers.
{% else %}
No employer has a page, as members.employers does not tell them apart.
{% endif %}
"""
BLOCKS = Group(
    [File(STATEMENTS, lambda result: lambda folder: _write(result, folder)), Notes(_NOTES)],
    when="member_years_of_contributions",
)
