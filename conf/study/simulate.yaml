# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: simulate
# The year in which to write out the fund, to restart from. Null writes none. See docs/guides/members.md.
members_year: null
