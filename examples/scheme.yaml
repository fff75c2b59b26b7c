# An invented scheme: cdcjax config=examples/scheme.yaml. Paths are relative to this file.
study:
  name: simulate
scheme:
  name: flat
  contribution_rate: 0.09
  member_rate: 0.03
  accrual_rate: 0.0125
  cap: null
  exact_floor: true
  cut_years: 3
members:
  path: members.csv
  assets: 280000000
  closure_year: 40
  leaver_rate: {25: 0.06, 55: 0.02}
  salary_scale: {25: 1.0, 45: 1.4}
mortality:
  table: mortality.csv
generation: 20
scenarios: 5000
