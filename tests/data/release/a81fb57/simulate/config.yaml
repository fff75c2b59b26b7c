format_version: 1
study:
  name: simulate
  members_year: 3
scheme:
  name: flat
  contribution_rate: null
  accrual_rate: 0.0125
  target: 0.0
  initial_risky_share: 1.0
  final_risky_share: 0.0
  taper_start: 0.0
  taper_end: 20.0
  dependant_share: 0.5
  asset_charge: 0.0
  contribution_charge: 0.0
  cap: 0.05
  exact_floor: false
  cut_years: 3
  largest_cut: 0.05
  planned_cuts: null
  pricing: null
  member_rate: null
  multi_employer: false
  earlier_values: null
  review_years: 1
  commutation_factor: null
economy:
  name: uk_curve
  stock_growth: 0.0773
  stock_volatility: 0.153
  bond_growth: 0.0436
  cpi_growth: 0.02
  wage_growth: 0.0383
  stock_surprise: 0.0
  central_estimate: mean
  transition:
  - - 0.902866
    - 8.289089
    - -6.443005
  - - -0.010232
    - 0.449862
    - 0.320063
  volatilities:
  - 0.3202631
  - 0.0146596
  correlations:
  - -0.410922
  - 0.268855
  - -0.190749
  stock_correlations:
  - 0.0
  - 0.0
  - 0.0
  start_cpi_growth: null
  start_wage_growth: null
  start_real_yield: null
  cpi_projection: conditional
  yield_persistence: 0.9227
  yield_volatility: 0.00757
  yield_risk_price: null
  growth_margin: null
  curve: ../inputs/curve.csv
  curve_date: null
  rpi_gap: null
  curve_sheet: null
  curve_columns: null
  where: null
  curve_in_percent: null
  elapsed_years: 0
members:
  entry_age: 78
  retirement_age: 83
  closure_year: 8
  entrants: null
  workforce_growth: 0.0
  salary: null
  salary_scale: 1.0
  leaver_rate: 0.0
  early_deaths: false
  assets: null
  partnered: 0.8
  partner_age_gap: 3
  deaths: expected
  transfer_rate: 0.0
  cash_share: 0.0
  retirement_factor: null
  employers: null
  state: null
  partner_mortality: null
  types: {}
  path: null
mortality:
  table: 42
  scale: 1.0
  improvement: 0.0
  elapsed_years: 0
  realised_scale: null
  realised_improvement: null
  risk: 0.0
  risk_variances:
  - 0.000758376
  - 1.46112e-06
  risk_covariance: 2.00849e-05
scenarios: 8
seed: 7
sampling: random
generation: 5
keep_paths: 2
precision: float64
solver: bracketed_newton
backend: auto
batch_size: null
title: null
progress: false
inputs:
- path: ../inputs/curve.csv
  sha256: ae80014f9a16c1c3054d7f7f56202cf7bb3d4a6914952c013306247003b53c45
