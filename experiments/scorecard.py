"""Print the scorecard of a study=paper run as Markdown: python experiments/scorecard.py FOLDER [PAGE]

With a page, such as docs/reference/scorecard.md, it replaces what lies between that page's two scorecard marks.
"""

import sys
from pathlib import Path

import pandas as pd

import cdcjax

MARK = "<!-- scorecard -->"
KINDS = {
    "finding": "Key findings",
    "number": "Numbers",
    "statement": "Claims in words",
    "check": "Checks",
    "unchecked": "Claims that cannot be checked",
}
USUAL_COLUMNS = ["claim", "ours", "verdict", "comparison", "basis"]
COLUMNS = {"number": ["claim", "paper", *USUAL_COLUMNS[1:]], "unchecked": ["claim", "basis"]}


def table(rows: pd.DataFrame) -> str:
    headings = [name[0].upper() + name[1:] for name in rows.columns]
    cells = [headings, ["---"] * len(headings), *rows.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in cells)


def markdown(folder: str) -> str:
    result = cdcjax.load(folder)
    tables = cdcjax.tables(result)
    rows = tables["scorecard"]
    unchecked = (rows.verdict == "cannot be checked here").sum()
    blocks = [
        f"This run has {result.attrs['scenarios']:,} scenarios. Of {len(rows)} claims, {unchecked} cannot be checked."
    ]
    blocks.append(table(tables["verdict_counts"]))
    for kind, heading in KINDS.items():
        if (rows.kind == kind).any():
            blocks += [f"### {heading}", table(rows.loc[rows.kind == kind, COLUMNS.get(kind, USUAL_COLUMNS)])]
    return "\n\n".join([*blocks, "### Table 2, figure by figure", table(tables["table_2_check"])])


if __name__ == "__main__":
    if len(sys.argv) == 2:
        print(markdown(sys.argv[1]))
    elif len(sys.argv) == 3:
        page = Path(sys.argv[2])
        parts = page.read_text("utf-8").split(MARK)
        if len(parts) != 3:
            sys.exit(f"{page} needs the line {MARK} before the scorecard and after it.")
        page.write_text(f"{parts[0]}{MARK}\n\n{markdown(sys.argv[1])}\n\n{MARK}{parts[2]}", "utf-8")
    else:
        sys.exit(__doc__)
