# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: valuation
# Whether to simulate a low, a middle and a high pension (docs/guides/members.md#valuation) for each member.
ranges: false
# The members whose values `working.xlsx` (docs/guides/working.md) rebuilds in live formulas, with the scheme's assets.
working: []
# The folder of last year's valuation, for an analysis of change (docs/theory/change.md).
previous: null
# What the assets earned over the year, after charges. Null takes what the assets imply.
asset_return: null
# The rise in CPI on which the year's increase was based. Null takes what the pensions imply.
cpi_increase: null
# Whether to write a page for each member and each employer (docs/guides/statements.md), under `statements/`.
statements: false
# A file with your own wording (docs/guides/statements.md#your-own-wording) for members' statements. Null is ours.
statement_template: null
# The same for employers' pages.
employer_template: null
