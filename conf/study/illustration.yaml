# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: illustration
# Who it is for: `age` and `salary`, and optionally `pot`, `type` and `employer`. Null is a new entrant on £30,000.
# See docs/guides/illustration.md.
person: null
# How much more than its fair price the annuity costs, as a share of that price.
annuity_charge: 0.05
# The share of the pot that drawdown pays in its first year. That income then rises with CPI until the pot runs out.
# Null draws what the scheme pays each year.
drawdown_rate: 0.04
# The share of the drawdown pot that is held in the growth mix from retirement on.
drawdown_risky_share: 0.5
