"""What the words in a file mean: one way to normalise a text, and the synonyms of everything that the readers know.

Each table maps a meaning to a regular expression, which is matched against whole words of `plain` text.
"""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import TypeVar

Meaning = TypeVar("Meaning")


@functools.lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Reduce a text to lower-case words and numbers with a space between each, and no accents or punctuation.

    Signs of a unit other than pounds stay. A per cent sign that touches a number stays part of it, as it is an amount.

    >>> plain("RealYield_10.0y (%)"), plain("Âge + 0.5%")
    ('real yield 10 y %', 'age 0.5%')
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    folded = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced)).casefold()
    words = re.findall(r"[^\W\d_]+|\d+(?:[.,]\d+)?%?|[%$€]", folded)
    return " ".join(re.sub(r"\.0+$", "", word.replace(",", ".")) for word in words)


def same_name(one: object, other: object) -> bool:
    """Whether two names have the same letters and numbers. A decimal point counts, so 2.5 is not 25."""
    letters, other_letters = (re.sub(r"[ %$€]", "", plain(str(name))) for name in (one, other))
    return letters == other_letters and bool(letters)


def matching(name: object, options: Sequence[str]) -> list[int]:
    """Return the indices of the options that a user means by a name. One that is spelt exactly so is preferred."""
    exact = [at for at, option in enumerate(options) if option and option == str(name)]
    return exact or [at for at, option in enumerate(options) if same_name(name, option)]


def says(pattern: str, text: str) -> bool:
    """Whether a text has words that match the pattern."""
    return bool(re.search(rf"(?<!\S)(?:{pattern})(?!\S)", plain(text)))


def without(pattern: str, text: str) -> str:
    """Return a text's plain words, less those that match the pattern."""
    return " ".join(re.sub(rf"(?<!\S)(?:{pattern})(?!\S)", " ", plain(text)).split())


@functools.cache
def _run_together(pattern: str) -> re.Pattern[str]:
    """Make the spaces in a pattern optional, but for those that end a look-behind."""
    return re.compile(re.sub(r" (?!\))", " ?", pattern))


class Synonyms(dict[Meaning, str]):
    """A map from each meaning to the pattern of the words for it. Earlier meanings come first in every answer."""

    def meaning_of(self, text: str) -> Meaning | None:
        """Return what a whole text means. Its words may run together, as in DATEOFBIRTH."""
        words = plain(text)
        return next((meaning for meaning, pattern in self.items() if _run_together(pattern).fullmatch(words)), None)

    def found_in(self, *texts: str) -> list[Meaning]:
        """Return the meanings in the first text that has any, so that a heading can overrule a title."""
        found = ([meaning for meaning, pattern in self.items() if says(pattern, text)] for text in texts)
        return next(filter(None, found), [])

    def saying(self, meaning: Meaning, *texts: str) -> str | None:
        """Return the first of the texts that has a word of this meaning."""
        return next((text for text in texts if says(self[meaning], text)), None)


# Any table

TIME_UNITS = Synonyms(
    {1: r"years?|yrs?|y|jahr|jaar|annee", 4: r"quarters?|qtr|q", 12: r"months?|mths?|mos?|m|monat|maand|mois"}
)
"""By the number in a year."""
UNITS = Synonyms(
    {
        "per cent": r"%|(?<!\d )(per ?cent(ages?)?|pct|pc)",
        "basis points": r"(?<!\d )(bps?|basis points?)",
        "fractions": r"fractions?",
    }
)
REMARKS = r"flags?|status|notes?|footnotes?|comments?|remarks?|conf"
"""The heading of a column that may say something about single values, rather than tell series apart."""

# Members and employers

_YEARLY_POUNDS = r"( (gbp|p a|per (year|annum)|a year|(in )?years|yrs))*"
_MEMBER_FIELDS = {
    "id": r"id|(member|membership|employee|person) (id|no|number|ref|reference)|identifier|ref|reference|unique id",
    "name": r"((full|member( s)?|employee) )?name",
    "first_name": r"(first|given|fore) names?( s)?",
    "last_name": r"(last|family|sur) name",
    "status": r"((member|membership|current|scheme) )?status|status code",
    "age": r"((current|exact|member) )?age|age (last birthday|at valuation)",
    "date_of_birth": r"date of birth|d o b|birth date|born",
    "type": r"(member )?type",
    "sex": r"(sex|gender)( m f)?|member sex",
    "employer": r"employer( name)?|participating employer",
    "count": r"count|(number|no) of members|member count|head count|lives",
    "salary": r"((annual|pensionable) )?(salary|pay)|pensionable earnings",
    "accrued_pension": r"((accrued|annual) )?pension|pension (accrued|amount)",
    "deferred_pension": r"(deferred|preserved) pension|pension in deferment",
    "pension_in_payment": r"(annual )?pensions? in payment|in payment pension",
    "service": r"((years of|pensionable|past) )?service",
    "date_of_joining": r"(date of joining|(date )?joined)( scheme)?|(join|joining|entry) date|date of entry|doj|djs",
    "retirement_age": r"(normal )?(retirement|pension) age|nra|npa",
}
MEMBER_FIELDS = Synonyms({field: f"({pattern}){_YEARLY_POUNDS}" for field, pattern in _MEMBER_FIELDS.items()})
"""A heading may end in a unit only if that changes nothing: "Salary (£000)" and "Pension per month" do not match."""
STATUS_WORDS = Synonyms(
    {
        "active": r"a|act|actives?|contributing|contributors?|in service|employed|employee",
        "deferred": r"d|def|deferreds?|(deferred|preserved)( pensioners?| pension| benefits?| leaver)?|paid up|frozen"
        r"|terminated vested|vested terminated",
        "pensioner": r"p|r|pen|pens|ret|pensioners?|(pension )?in payment|in receipt|annuitants?|retirees?"
        r"|((early|late|normal|ill health) )?(retired|retiree|retirement|pensioner)( early| ill health)?",
        "dependant": r"s|w|b|dep|(depend[ae]nts?|spouses?|widow( er)?s?|partners?|survivors?|beneficiary|beneficiaries"
        r"|surviving (spouse|partner)|civil partner)( s)?( pension| pensioner)?",
        "pension_credit": r"(deferred )?pension credits?( member)?( deferred)?",
        "pension_credit_in_payment": r"pension credits?( member)? (in payment|pensioner|retired)",
        "Died": r"dead|died|deceased|death|(death|died) in (service|deferment|retirement)",
        "Transferred out": r"t|transfer(red|s)?( out)?|tv out",
        "No benefits left": r"refund(ed)?|opt(ed)? out|(fully |trivially )?commuted|trivial commutation|no liability",
        "Left out by members.statuses": r"left out",
    }
)
"""The four statuses, the two of pension credit members, and then the reasons to leave a row out."""
PAYMENTS = Synonyms(
    {
        13: r"(four|4) ?weekly|(four|4) weeks|lunar",
        26: r"fortnight(ly)?|(bi|two|2) ?weekly",
        2: r"half year(ly)?|six monthly|(semi|bi) ?annual(ly)?",
        12: r"monthly|mthly|(per|a|each|every) (calendar )?(month|mth)|p ?c ?m|(?<!\d )p ?m",
        52: r"weekly|wkly|(per|a|each|every) (week|wk)|p ?w",
        4: r"quarterly|(per|a|each|every) quarter",
        1: r"annual(ly|i[sz]ed)?|yearly|(per|a|each) (year|annum)|p ?a",
    }
)
"""By the number in a year."""
BARE_PAYMENTS = Synonyms({12: r"months?|mths?|mo", 52: r"weeks?|wks?", 4: r"quarter|qtr"})
"""These count only in a heading. In a title they are more likely part of a date."""
MEMBER_HINTS = Synonyms(
    {
        "total": r"totals?|sum|summed|aggregated?|combined|payroll",
        "each": r"average|avg|mean|each|per (member|person|head|life|pensioner|capita)",
        "pay": r"\w*(salar|earnings)\w*|pay|wages?|sal",
        "pension": r"\w*pensions?(?!able|er)\w*|gmp|tranches?|excess|(pre|post) \d{2,4}",
        "not an amount": r"dates?|day|frequency|method|ref|reference|number|points?|grade|band|code",
        "not own pension": r"(spouse|partner|depend|widow|increase)\w*|contingent|lump|service|age|type|id",
        "at leaving": r"(at|on) (date of )?(leaving|exit)|dol",
        "frequency": r"freq\w*|payments (per|a) year",
        "perhaps frequency": r"freq\w*|period\w*|basis|paid|payable|payments|interval|instal\w*",
        "status": r"status|retired|retiree|pensioner|deferred|active|deceased|dead|died|death|left|leaver|leaving",
        "other status": r"marital|smok\w+|tax|health|spouse|partner|benefit|pension|salary|pay|lump",
        "perhaps status": r"category|class|state|stage|group|kind|type|membership|record",
        "part of a year": r"months?|mths|weeks|days",
        "filler": r"\d+|members?|membership|data|list|listing|extract|payroll|current|all|as|at|monthly|weekly|annual"
        r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|tember|ober|ember)?",
    }
)
"""Words anywhere in a heading, a title or a sheet's name that bear on who is valued, or for how much."""
EMPLOYER_TERMS = Synonyms(
    {
        "employer": r"employer( name)?|name|label",
        "employer_rate": r"employer (contribution )?rate",
        "member_rate": r"(member|employee) (contribution )?rate",
        "contribution_rate": r"(total )?contribution rate",
    }
)

# Life tables

SEXES = Synonyms(
    {
        "male": r"males?|m[ae]n|mannen|manner|maenner|mannlich|hommes?|masculino?|hombres?|varones|homens|uomini|maschi"
        r"|maend|mænd|menn|miehet|mezczyzni|muzi|dynion|gwrywod|男[性子]?",
        "female": r"females?|wom[ae]n|vrouw(en)?|frauen|weiblich|femmes?|fem[ie]nino?|mujer(es)?|mulheres|donne|femmine"
        r"|kvinnor|kvinder|kvinner|naiset|kobiety|zeny|menywod|benywod|女[性子]?",
        "both": r"unisex|blend(ed)?|sexes",
    }
)
SEX_INITIALS = Synonyms({"male": r"m|mle", "female": r"f|fmle"})
AGE = r"ages?|alter|altersjahr|leeftijd|edad|eta|idade|alder|ika|wiek|vek|oedran|年齢|年龄"
LIFE_TABLE_COLUMNS = Synonyms(
    {
        "age": rf"((exact|attained|att|ultimate|issue|iss|entry|select|selection) )?({AGE})"
        r"( (x|in|years?|last|nearest|birthday|exact|attained|at (selection|entry|issue|death)))*|x( age| \d\d?)?",
        "year": r"(calendar )?year|period|time( period)?|jahr|jaar|annee|ano",
        "sex": r"sex[eo]?|gender|sesso|geschlecht|geslacht",
    }
)
LIFE_FUNCTIONS = Synonyms(
    {
        "p": r"(?<![02-9] )(?<!\d\d )p ?x",
        "deaths": r"^((number|no|actual|observed|total|registered) (of )?)?(deaths|deces|sterbefalle|n?d ?x|d)"
        r"(?! (prob|rate|per))|(?<!expected )deaths$",
        "exposures": r"exposures?|exposed|population$|^population(?! (q|m|l|death|mort))|person years|etr",
        "other": r"^(\d+ )?(n?[eaptcrsn] ?x|[ep]|mu|μx?)|\w*(expect|esperan|erwartung|verwachting)\w*|lifexp"
        r"|improvements?|years lived|pyliv|number ?(of )?dying|probsurv|force|hazards?|lapses?|withdrawals?"
        r"|annuity factors?|(probability|rate) of surviv\w*|survival (prob|rate)\w*",
        "q": r"n?q ?x?|probab\w*|prob ?death|sterftekans\w*|sterbewahrscheinlichkeit\w*|quotients?",
        "m": r"n?m ?x|central|deathrate",
        "l": r"lx?|surviv(ors|ing|al|ants)|number (of lives|alive|living)|left alive|uberlebende\w*|supervivientes",
    }
)
"""q is the chance of dying in a year, p of surviving it, m the central death rate and l the number of survivors."""
FUNCTION_WORDS = (
    r"n?[qmlpd]x?|[a-z]|10*|000|per|(prob|surviv|sterftekans|sterbe|uberleb|death|expos)\w*|dying|central|rates?"
    r"|mortality|of|to|and|number|lives|alive|living|left|between|ages?|at|exact|specific"
)
"""Words that say which of a table's functions a column is, and not whose table it is."""
COUNT_WORDS = r"population|person|years?|etr|ec?x?|initial|mid|risk|no|actual|observed|deces"
"""The same, for columns of deaths and exposures."""
NOT_ONE_YEAR = r"monthly|quarterly|weekly|per (month|quarter|week)|cumulative|([2-9]|10) q ?x|(five|5|ten|10) year"

# Scenarios and histories

ROLES = Synonyms(
    {
        "scenario": r"(scenarios?|scen|scn|trials?|sims?|simulations?|paths?|runs?|iterations?|szenario)"
        r"( (id|no|nr|num|number|index|name))?",
        "year": r"((projection|proj|calendar|time|model|end|valuation|observation) )?"
        r"(years?|yr|dates?|time( step)?|steps?|t|months?|quarters?|jahr|jaar|annee|datum)"
        r"( (in )?(t|no|number|index|end|ending|years?|months?|quarters?))?",
        "variable": r"(variable|series|measure|output|asset( class)?|item|metric|parameter|risk factor|field)( name)?",
        "value": r"values?|result|obs value",
    }
)
STATISTICS = Synonyms(
    {
        "statistic": r"mean|average|avg|median|total|sum|min(imum)?|max(imum)?|std?( dev)?|standard deviation"
        r"|volatility|.*(percentile|quantile).*|.*%"
    }
)
SERIES = Synonyms(
    {
        "real_yield": r"(real|index linked|inflation (indexed|linked)|tips) (.* )?(yields?|rates?|spot|zero coupon)"
        r"|yields? (.* )?(real|index linked|inflation indexed)",
        "wage_growth": r"wages?|earnings|salary|salaries|pay|awe",
        "stock_return": r"stocks?|equity|equities|shares|ftse|msci",
        "cpi_growth": r"\w*cpi\w*|rpi|hicp|inflation|(consumer|retail) prices?|prices? (index|indices|levels?)"
        r"|^(uk |general |all items )?(prices( \d+%?| %)*$|prices? (growth|changes?))",
    }
)
NOT_SERIES = Synonyms(
    {
        "real_yield": r"returns?|wages?|earnings?|growth|exchange|dividends?|implied(?! real)",
        "wage_growth": r"real|yields?|ratios?",
        "stock_return": r"excess|dividends?|yields?|vol|volatility|premium|prices?|capital",
        "cpi_growth": r"stocks?|equity|shares?|house|property|bonds?|gilts?|yields?|implied|expected|break ?even|linked"
        r"|real|zcb|coupon|funds?|assets?|oil|gold|commodity|producer|swaps?|vol|volatility|wedge|premium|adjusted"
        r"|after|net",
    }
)
"""Words that rule a series out."""
QUALIFIERS = Synonyms(
    {
        "real": r"real(?! (world|estate|yields?|interest|spot|zero|forward|curves?|gilts?|rates?\b(?! of return)))"
        r"|realret\w*|(inflation|cpi|rpi) adjusted|(after|net of|above|over|less|adjusted for) (inflation|cpi|rpi)"
        r"|deflated|(constant|today s)( \d+)? (prices|money)",
        "nominal": r"nominal",
        "log": r"(logs?|ln)(?! normal)|log(ret|arithm)\w*|continuous(ly)? (compound\w*|returns?|rates?)",
        "cumulative": r"cumulative|cumulated|cumul|accumulated|cum(?! div)|since (the )?(start|inception)|to date"
        r"|cumret\w*",
        "part of a return": r"excess|(price|capital) (only|returns?|growth|gains?)|(ex|excluding) dividends?",
        "another asset": r"gilts?|bonds?|cash|credit|property|treasury|treasuries|bills?|linkers?"
        r"|fixed (income|interest)|real estate|yields?|interest rates?|zcb",
        "monthly": r"monthly|per month|month on month",
        "quarterly": r"quarterly|per quarter|quarter on quarter",
        "yearly": r"annual|annuali[sz]ed|yearly|per (year|annum)|p a",
        "level": r"index|indices|levels?|tri",
        "change": r"rates?|growth|changes?|increases?",
        "over a step": r"month on month|quarter on quarter|mom|qoq|m m|q q"
        r"|(previous|last|prior) (month|quarter|period)",
        "over a year": r"annual|yearly|(12|twelve) months?|(4|four) quarters?|year on year|yoy|y y"
        r"|(previous|last|prior) year|year (earlier|ago)",
    }
)
"""Words that change what a series' values mean. "Total return", "real yield" and "real-world" are ordinary."""


@functools.lru_cache(maxsize=4096)
def series_in(text: str) -> str | None:
    """Return the economic series that a text names, as a key of `SERIES`."""
    return next((name for name in SERIES.found_in(text) if not NOT_SERIES.saying(name, text)), None)


_OF_RETURNS = "|".join(
    [
        r"returns?|ret|tr|total|gross|simple|rate|of|in",
        UNITS["per cent"],
        *(QUALIFIERS[word] for word in ("real", "nominal", "log", "cumulative", "monthly", "quarterly", "yearly")),
        QUALIFIERS["level"],
    ]
)


def apart_from(name: str, text: str) -> str:
    """Return a text without a user's name for something, in which words such as "real" say nothing of the values."""
    return without(re.escape(plain(name)), text) if name else text


def asset_in(text: str, assets: Sequence[str]) -> str:
    """Return the asset class that a text names, with no other words but those for a kind of return, or else "".

    >>> [asset_in(text, ["property"]) for text in ("property_return", "Property total return (%)", "Property yield")]
    ['property', 'property', '']
    """
    exact = [name for name in assets if text in (f"{name}_return", f"{name}_index")]
    rests = {name: apart_from(name, text) for name in assets if not ROLES.meaning_of(text)}
    loose = [name for name, rest in rests.items() if rest != plain(text) and not without(_OF_RETURNS, rest)]
    return max(exact or loose, key=len, default="")


# Yield curves

TERM_UNITS = Synonyms(
    {1: r"y|yrs?|years?", 12: r"m|mos?|mths?|months?", 365.25 / 7: r"w|wks?|weeks?", 365.25: r"d|days?"}
)
"""By the number in a year."""
TERM_WORDS = Synonyms(
    {
        3: r"terms?|maturity|maturities|tenors?",
        2: r"duration|horizon",
        1: "|".join([*TERM_UNITS.values(), r"time|t|n|to|in|ahead|projection|calendar|remaining|units?"]),
    }
)
"""The words of a heading over terms, by how surely they mean terms. "Year" may be a calendar year."""
CURVE_COLUMNS = Synonyms({"date": r"((curve|valuation|effective|observation|value) )?dates?|as (at|of)( date)?"})
CURVES = Synonyms(
    {
        "real": r"real|(index|inflation|cpi|rpi) linked|linkers?|ilgs?",
        "nominal": r"nominal|nom|conventional|ois",
        "inflation": r"inflation|infl|cpih?|rpi|break ?even|bei",
        "perhaps real": r"yields?|adjusted|net|over|less|above|after",
        "other": r"wages?|pay|salary|earnings|equity|equities|stocks?|gdp|spread|gap|wedge|premium|margin|change|shift"
        r"|volatility|vol|sd|lpi|(?<!prices )(?<!price )index(?! linked)",
    }
)
ANY_CURVE = r"yields?|rates?|values?|curve|gilts?|uk|interest|discount|annual|p ?a|(per|a) (year|annum)|in|compound\w*"
"""Words that do not say which curve it is."""
MEASURES = Synonyms(
    {
        "spot rates": r"spot|zero coupon|zero (rates?|yields?|curve)",
        "forward rates": r"forwards?|fwds?|year on year|yoy|annual (inflation|cpi|rpi) in",
        "par or redemption yields": r"par|redemption|gry|ytm|yields? to maturity|(?<!zero coupon )swaps?",
        "discount factors": r"factors?|dfs?|(bond|zcb|coupon) prices?",
        "cumulative growth": r"cumulative|accumulated",
    }
)
COMPOUNDING = Synonyms(
    {
        "continuous": r"continuous(ly)?|cont|cts|cc|log|force of",
        "half-yearly": r"semi ?annual(ly)?|half yearly|bond equivalent",
        "quarterly": r"(compounded|convertible) quarterly|quarterly compound\w*",
        "monthly": r"(compounded|convertible) monthly|monthly compound\w*",
        "annual": r"(?<!semi )annual(ly)? (effective|compound\w*)|effective annual|compounded annually|aer",
    }
)
PRICE_INDICES = Synonyms({"RPI": r"rpi|retail prices?", "CPI": r"cpih?|consumer prices?"})
BANK_TITLE = r"uk (implied \w+|nominal|ois) spot curve"
BANK = rf"bank of england|boe|glc|{BANK_TITLE}"
GILT_MARKET = r"index linked|linkers?|ilgs?|break ?even|bei|implied inflation"
"""These follow RPI in the UK, unless they are said not to."""
