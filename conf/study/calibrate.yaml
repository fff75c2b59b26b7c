# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: calibrate
# One or more history files (docs/reference/inputs.md#history).
path: null
# A map from our names for series to the files' headings.
columns: null
# The sheet of a workbook. Null searches them all.
sheet: null
# Keeps the history's rows with these values, as in `{country: UK}`.
where: null
# 12 or 4 says that monthly or quarterly rates are each over one step, and compounds them.
steps_per_year: 1
# Whether rates that state no unit are in per cent.
in_percent: null
