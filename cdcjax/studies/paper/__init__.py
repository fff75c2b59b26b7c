"""The whole paper: its figures and tables, and a scorecard of its claims.

- `study.py` plans the runs, which are called parts, and keeps each one as it finishes.
- `evidence.py` holds their results, and the measures that several claims share.
- `claims.py` lists the claims. To find one, search that file for the words that the scorecard gives it.
- `verdicts.py` has the rules by which a claim is judged.
- `page.py` presents it all.
"""
