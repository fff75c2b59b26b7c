# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: calibrate
# One or more history files. See docs/reference/inputs.md.
path: null
# A map from our names for series to the files' headings.
columns: null
# The sheet of a workbook. Null searches them all.
sheet: null
# Keeps the history's rows with these values, as in `{country: UK}`.
where: null
# Give 12 if the file's rates are growth over each month, or 4 if over each quarter. They are then compounded into
# years.
steps_per_year: 1
# Whether rates that state no unit are in per cent.
in_percent: null
