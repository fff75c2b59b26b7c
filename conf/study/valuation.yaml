# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: valuation
# Whether to simulate a low, a middle and a high pension for each member. See docs/guides/members.md.
ranges: false
# The members whose values `working.xlsx` rebuilds in live formulas, with the scheme's assets. See
# docs/guides/working.md.
working: []
# The folder of last year's valuation, for an analysis of change. See docs/theory/change.md.
previous: null
# What the assets earned since last year's valuation, after charges. Null works it out from the assets at the two
# valuations.
asset_return: null
# The rise in CPI on which the past year's increase was based. Null works it out from the pensions in the two
# membership files.
cpi_increase: null
# Whether to write a page for each member and each employer, under `statements/`. See docs/guides/statements.md.
statements: false
# A file with your own wording for members' statements. Null is ours. See docs/guides/statements.md.
statement_template: null
# A file with your own wording for employers' pages. Null is the built-in wording.
employer_template: null
