# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: stress
# The stated paths or files of years to run. Null is the standard set. See docs/guides/stresses.md.
stresses: null
# The year of each stress's first values. Null is 1 with a membership file, and otherwise 50.
year: null
# The members who are followed, by their ages in that year.
ages: [40, 64, 75]
# The type of the members who are followed. Null is the first type.
type: null
# A map from our names for series to a back-test's headings. See docs/guides/stresses.md.
columns: null
# The sheet of the back-test's workbook.
sheet: null
# How many of the back-test's steps, such as quarters or months, are compounded into each year.
steps_per_year: 1
# Keeps the back-test's rows with these values, as in `{country: UK}`.
where: null
# Whether the back-test's rates that state no unit are in per cent.
in_percent: null
# How the back-test's file states its stock returns. Null takes them as simple returns, and refuses a file that says
# otherwise.
returns: null
# Whether the back-test's stock returns are after inflation. Null takes them as nominal, and refuses a file that
# says otherwise.
real_returns: null
