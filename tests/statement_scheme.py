"""A small scheme with a member of every kind, for the tests of statements."""

from pathlib import Path

NAME = "Zebedee <script>alert(1)</script> {{ 7*7 }} & 王"
RUN = "config=scheme.yaml study=valuation study.statements=true"
_ROWS = [
    ("A1", NAME, "Mill", "active", 75, 1, 30_000, 2_000, "2019-05-01"),
    ("../joiner", "", "Mill", "active", 73, 1, 20_000, 0, "2025-03-31"),
    ("twice", "", "Mill", "deferred", 78, 1, 0, 1_500, ""),
    ("twice", "", "Mill", "pensioner", 85, 1, 0, 9_000, ""),
    ("CON", "", "Mill", "dependant", 84, 1, 0, 4_000, ""),
    ("credit", "", "Mill", "pension credit", 77, 1, 0, 2_500, ""),
    ("late", "", "Mill", "active", 83, 1, 25_000, 3_000, ""),
    ("group", "", "Mill", "active", 76, 20, 28_000, 4_000, ""),
    ("nobody", "", "Mill", "active", 76, 0, 28_000, 4_000, ""),
    ("gone", "", "Mill", "died", 86, 1, 0, 4_000, ""),
    ("shop", "", "Shop", "active", 77, 10, 22_000, 3_000, ""),
    ("kiosk", "", "Kiosk", "active", 79, 1, 41_000, 5_000, ""),
]


def write_scheme(years_later=0):
    """A year later the rows are in another order, and someone has joined."""
    rows = [("new", "", "Mill", "active", 73, 1, 20_000, 0, ""), *_ROWS[::-1]] if years_later else _ROWS
    lines = [",".join(map(str, (*row[:4], row[4] + years_later, *row[5:]))) for row in rows]
    header = "id,name,employer,status,age,count,salary,pension,date joined"
    Path("members.csv").write_text("\n".join([header, *lines]), "utf-8")
    Path("scheme.yaml").write_text(f"""
title: An example scheme
scheme: {{name: dynamic, contribution_rate: 0.1, dependant_share: 0.5, cut_years: 3, asset_charge: 0.004}}
economy: {{name: black_scholes}}
mortality: {{table: 42}}
members:
  path: members.csv
  date: {2025 + years_later}-03-31
  assets: 800000
  entry_age: 73
  retirement_age: 83
  closure_year: 6
  cash_share: 0.2
  employers: {{Mill: {{}}, Shop: {{contribution_rate: 0.08}}, Kiosk: {{}}}}
""")
