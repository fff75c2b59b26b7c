# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
# docs/reference/settings.md also gives each key's range and source. Rates are fractions.
defaults:
  - _self_
  - scheme: flat
  - economy: default
  - study: compare
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# The number of scenarios in the sample. A scenario file sets its own.
scenarios: 100000
# With a scenario's number, it fixes that scenario's shocks.
seed: 0
# How shocks are drawn. `sobol` needs fewer scenarios (docs/reference/performance.md#fewer-scenarios-for-the-same-answer).
sampling: random
# The generation that headline figures describe. It retires in year `generation` + 1.
generation: 60
# The year after which the run stops (docs/guides/python.md#stopping-at-a-horizon). Figures that need later years are left
# out. Null runs until the last pension.
horizon: null
# How many scenarios' whole paths to save, from the first.
keep_paths: 0
# The floating-point type of the fund's arithmetic. See performance (docs/reference/performance.md#precision).
precision: float64
# The method that finds each year's indexation.
solver: bracketed_newton
# What runs the program (docs/reference/performance.md#two-back-ends). `auto` is lanes on a CPU.
backend: auto
# Under XLA, the scenarios that a device advances together. Null is 120 on a CPU, and on a GPU as many as fit. It is
# held to the sample and the memory.
batch_size: null
# The scheme's name, which heads its reports.
title: null
# Whether to show a progress bar, on a terminal.
progress: true
# The output folder. Null is a new dated one under `outputs/`.
out: null
# Whether also to write the tables as `results.xlsx` and, for a valuation or employers, `totals.xlsx`.
excel: false
# Whether also to write the tables as LaTeX (docs/reference/outputs.md#tables-for-a-paper), in `tables/`.
latex: false
# Whether to replace earlier results in `out`.
overwrite: false

members:
  # The age at which new entrants join.
  entry_age: 25
  # The age of the first pension. If none is given, it is the scheme's own: 65, or a preset's.
  retirement_age: null
  # The first year with no contributions. The fund then runs off. With 0, a file's active members are deferred.
  closure_year: 100
  # The number who join in year 0, of all types. Null is 1, or matches a file. With 0 the fund runs off.
  entrants: null
  # The yearly growth in the number of entrants.
  workforce_growth: 0.0
  # An entrant's yearly pay in year 0. Null is 1, or matches a file.
  salary: null
  # Relative pay, on top of wage growth. Values at chosen ages are joined by straight lines.
  salary_scale: 1.0
  # The yearly chance of leaving with a deferred pension. Values at chosen ages are joined by straight lines.
  leaver_rate: 0.0
  # Whether members die before retirement.
  early_deaths: false
  # The fund's assets at the date of a membership file. Null is what pays for increases at the target.
  assets: null
  # The share of members who have a partner at retirement, or at an earlier death.
  partnered: 0.8
  # How much younger a partner is than the member.
  partner_age_gap: 3
  # Whether deaths are those that the table expects, or whole lives die by chance (docs/guides/longevity.md#chance-deaths).
  deaths: expected
  # The yearly share of pensions not yet in payment that is transferred out (docs/guides/employers.md#members-options).
  transfer_rate: 0.0
  # The share of their pension that members give up for cash when they retire.
  cash_share: 0.0
  # For a file's members who retire at another age than their type's: `neutral` adjusts their pensions
  # (docs/guides/employers.md#early-and-late-retirement), and `none` does not. Null is `none`, with a warning.
  retirement_factor: null
  # Employers (docs/guides/employers.md), each with its own terms and workforce. Null is one employer.
  employers: null
  # What a restart (docs/guides/members.md#restarting-a-run) saves beside its membership file: partners' pensions, pots,
  # whole lives and the level of longevity.
  state: null
  # The accrual rates that stand from an earlier review, which a second valuation (docs/theory/change.md#what-a-year-moves)
  # carries on. Null starts with a review.
  held_rates: null
  # The life table of partners (docs/guides/members.md#dependants). Null is the other sex's, or else the member's.
  partner_mortality: null
  # Types of member (docs/guides/members.md#types), such as sexes, each with the keys in which it differs.
  types: {}
  # A CSV or Excel file of today's members (docs/reference/inputs.md#members). Null starts the fund with nothing accrued.
  path: null

mortality:
  # A table in `pymort`, by its name or number, or your own (docs/reference/inputs.md#life-tables). Null is S1PFA for women, and
  # S1PMA for everyone else.
  table: null
  # Whether to use this table for women, men and their partners alike, even if it is for one sex.
  unisex: null
  # A factor on the table's death rates.
  scale: 1.0
  # Whether the table's file has death rates by age and calendar year (docs/guides/members.md#projected-tables), along which
  # each cohort moves.
  projected: false
  # The share by which death rates fall each year: one rate, rates by age, or a scale (docs/guides/members.md#improvement).
  improvement: 0.0
  # The sheet to read, if a workbook has several scales.
  improvement_sheet: null
  # Which scale to take from a file with both sexes. Null is the members' own sex, or else their life table's.
  improvement_sex: null
  # The calendar year that the table describes. Null is the year that its file states, or 2003 for the S1 tables.
  base_year: null
  # The years of improvement from the table's date to year 0. Null counts them from `base_year` to the year of
  # `members.date`, and is 0 if either is unknown.
  elapsed_years: null
  # The factor for the deaths that really happen. Null is the one that valuations use.
  realised_scale: null
  # The yearly fall for the deaths that really happen. Null is the one that valuations use.
  realised_improvement: null
  # A multiple of the standard deviations of systematic longevity (docs/guides/longevity.md#systematic-longevity). 1 is the
  # fit.
  risk: 0.0
  # The variances of the yearly steps of systematic longevity's two factors.
  risk_variances: [0.000758376, 1.46112e-06]
  # The covariance of those two steps.
  risk_covariance: 2.00849e-05
  # The heading of the table's column, or enough of its words.
  column: null
  # The sheet of a workbook, by name.
  sheet: null
  # The sex, as named in a column, heading, sheet name or title.
  sex: null
  # The table's year, or a year in its period. For a projected table it is year 0, and null is that of `members.date`.
  year: null
  # What the values are: chances of death, central death rates, survivors or chances of survival.
  kind: null
  # Keeps the rows with these values, as in `{smoker_status: N}`.
  where: null
  # The file's headings for `age`, `year` or `sex`, as in `{age: age_group}`.
  columns: null

hydra:
  # Hydra writes nothing for a single run, so a refused run leaves no folder.
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${either:${out},outputs/${now:%Y-%m-%d_%H-%M-%S}_sweep}
  callbacks:
    sweep_start:
      _target_: cdcjax.command.sweep.SweepStart
