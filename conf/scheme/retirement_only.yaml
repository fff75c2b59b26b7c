# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
name: retirement_only
# α, the share of pay that is paid in each year. Null solves it from the accrual rate and the target.
contribution_rate: null
# 1/β, the yearly pension that a year's work earns, as a share of pay. Null solves it from the contribution rate.
accrual_rate: 0.0125
# The yearly increase over CPI that the rates are set to pay for. It is also the real indexation h in year 0.
target: 0.0
# The share of a member's assets that is in the growth mix, by default stock, before the taper starts.
initial_risky_share: 1.0
# The share of a member's assets that is held in the growth mix after the taper ends.
final_risky_share: 0.0
# When that share starts to move, counted from retirement. A negative value is before retirement.
taper_start: 0.0
# When that share reaches its final value, counted from retirement.
taper_end: 20.0
# The portfolio (docs/guides/economies.md#asset-classes) that the glide path's risky share buys, as in `{stock: 0.7,
# property: 0.3}`.
growth_mix: {stock: 1.0}
# The portfolio that holds the rest. `bonds` are the index-linked bonds that match the pensions.
matching_mix: {bonds: 1.0}
# The share of a member's pension that goes on to a surviving partner (docs/guides/members.md#dependants).
dependant_share: 0.0
# The share of assets that is taken each year as a charge (docs/guides/rules.md#charges).
asset_charge: 0.0
# The share of each contribution that is taken as a charge.
contribution_charge: 0.0
# What it costs to run the scheme (docs/guides/continuity.md#costs), in today's pounds: `fixed` and `per_member` each year,
# and `wind_up` once.
costs: null
# The highest real indexation h. Any surplus beyond it is paid as a one-off bonus. Null is no cap.
cap: 0.05
# Whether the floor on h is -q / (1 + q) for CPI growth q, which leaves pensions level, and not the paper's -q.
exact_floor: false
# The most years that a cut may take (docs/guides/rules.md#cuts-spread-over-years).
cut_years: 1
# A cut is spread over as few years as keep each instalment within this, as in Royal Mail's plan
# (docs/guides/rules.md#presets).
largest_cut: 0.05
# The instalments of earlier cuts that are already set for years 1 and 2.
planned_cuts: null
# Whether types of member (docs/guides/members.md#types) share one price of pension, or each has its own. Null is the
# scheme's usual way.
pricing: null
# The members' part of the contribution rate, with any salary sacrifice, as a share of pay, for the viability tests.
# Null is all of it.
member_rate: null
# Whether the viability tests (docs/guides/rules.md#viability-tests) are those for a scheme with unconnected employers.
multi_employer: false
# For the second live-running test: the value of a year's accrual as a fraction of pay at earlier valuations, oldest
# first.
earlier_values: null
# Accrual rates are set in year 0 and every so many years, and are held between (docs/guides/employers.md#accrual-rates).
review_years: 1
# The cash for each unit of pension that is given up at retirement. Null is its share of the assets.
commutation_factor: null
# The share of the pot that is held in the growth mix before its taper starts. Null is the fund's.
saving_initial_risky_share: null
# The share of the pot that is held in the growth mix after its taper ends. Null is the fund's.
saving_final_risky_share: null
# When the pot's taper starts, counted from retirement. Null is the fund's.
saving_taper_start: null
# When the pot's taper ends, counted from retirement. Null is the fund's.
saving_taper_end: null
