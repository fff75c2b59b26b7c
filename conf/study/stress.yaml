# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: stress
# The stated paths or files of years (docs/guides/stresses.md) to run. Null is the standard set.
stresses: null
# The year of each stress's first values. Null is 1 with a membership file, and otherwise 50.
year: null
# The members who are followed, by their ages in that year.
ages: [40, 64, 75]
# Their type. Null is the first.
type: null
# A map from our names for series to a back-test's (docs/guides/stresses.md#back-tests) headings.
columns: null
# The sheet of the back-test's workbook.
sheet: null
# How many of the back-test's steps, such as quarters or months, are compounded into each year.
steps_per_year: 1
# Keeps the back-test's rows with these values, as in `{country: UK}`.
where: null
# Whether the back-test's rates that state no unit are in per cent.
in_percent: null
# What the back-test's stock returns are. Null is simple, unless the file says otherwise, which is an error.
returns: null
# Whether they are after inflation. Null is false, with the same exception.
real_returns: null
