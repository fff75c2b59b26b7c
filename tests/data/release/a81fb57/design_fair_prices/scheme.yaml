format_version: 1
name: calibrated
contribution_rate: 0.0471063215572582
accrual_rate: null
target: 0.0
initial_risky_share: 1.0
final_risky_share: 0.0
taper_start: 0.0
taper_end: 20.0
dependant_share: 0.0
asset_charge: 0.0
contribution_charge: 0.0
cap: 0.05
exact_floor: false
cut_years: 1
largest_cut: 0.05
planned_cuts: null
pricing: null
member_rate: null
multi_employer: false
earlier_values: null
review_years: 1
commutation_factor: null
risky_shares: null
equivalence: member
coefficients:
- -3.48624280752317
- 0.06010372935837026
- 33.39011946241153
- -0.3486136527777126
price_surface:
- - -0.140007678382479
  - 0.02650489330859486
  - 0.05653491816673486
  - -0.12674862806477075
- - -0.17717483118934468
  - 0.20405830724299698
  - 0.17906380429686497
  - -0.23187881656091094
- - -0.03166616565999312
  - 0.42305367158209894
  - 0.27349041323249845
  - -0.19984011881147876
- - 0.05022956804444374
  - -0.2191820837487009
  - -0.16205304018946137
  - 0.14702597460233302
surface_range:
- -0.020000000000000018
- 0.050000000000000044
yield_slopes: null
