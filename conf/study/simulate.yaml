# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: simulate
# The year in which to write out the fund, to restart from (docs/guides/members.md#restarting-a-run). Null writes none.
members_year: null
