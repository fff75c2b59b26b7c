# `make docs` writes this file from the settings' declarations in the code. Change those, not this.
# docs/reference/settings.md also gives each key's range and source. Rates are fractions.
defaults:
  - _self_
  - scheme: flat
  - economy: default
  - study: compare
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# How many scenarios to simulate. Four times as many halve the standard errors. A scenario file sets its own number.
scenarios: 100000
# The same seed gives the same scenarios, whatever the design and however many are drawn.
seed: 0
# `random` draws independent scenarios. `sobol` spreads them evenly, so that fewer give the same accuracy. See
# docs/reference/performance.md.
sampling: random
# The generation that the headline figures describe. Generation g is the members who retire in year g + 1.
generation: 60
# The year after which the run stops. Figures that need later years are left out. Null runs until the last pension.
# See docs/guides/python.md.
horizon: null
# How many scenarios to save year by year, as the result's `path_` variables. They are the first ones.
keep_paths: 0
# The floating-point type of the fund's arithmetic. See performance. See docs/reference/performance.md.
precision: float64
# The method that solves for each year's increase. `bisection` is slower, and serves as a check.
solver: bracketed_newton
# The compiler that runs the model. `auto` chooses cdcjax's own, `lanes`, on a CPU, and otherwise JAX's, `xla`. See
# docs/reference/performance.md.
backend: auto
# With the `xla` back end, how many scenarios a device runs at once. Null is 120 on a CPU, and on a GPU as many as
# fit. It is lowered if the sample or the memory is smaller.
batch_size: null
# The scheme's name, which heads its reports.
title: null
# Whether to show a progress bar, on a terminal.
progress: true
# The output folder. Null is a new dated one under `outputs/`.
out: null
# Whether also to write the tables as `results.xlsx` and, for `valuation`, `employers` and `continuity`,
# `totals.xlsx`.
excel: false
# Whether also to write the tables as LaTeX, in `tables/`. See docs/reference/outputs.md.
latex: false
# Whether to replace earlier results in `out`.
overwrite: false

members:
  # The age at which new entrants join.
  entry_age: 25
  # The age at which the first pension is paid. Where no `Members` are given in Python, and on the command line, the
  # default is the scheme's own: 65, or 67 for `royal_mail` and `multi_employer`.
  retirement_age: null
  # The first year with no contributions. After it, the fund only pays out the pensions that were earned. With 0, a
  # membership file's active members become deferred today.
  closure_year: 100
  # How many members join in year 0, of all types together. With 0, nobody ever joins. Null is 1, or with a membership
  # file a number that matches its workforce.
  entrants: null
  # The yearly growth in the number of entrants.
  workforce_growth: 0.0
  # A new member's yearly pay in year 0. Null is 1, so that money is in year-0 salaries, or with a membership file a
  # salary that matches its workforce.
  salary: null
  # How pay varies with age, on top of wage growth, as in `{25: 1, 45: 1.4}`. Only the ratios matter. Ages between
  # those given are joined by straight lines.
  salary_scale: 1.0
  # The yearly chance of leaving with a deferred pension. Values at chosen ages are joined by straight lines.
  leaver_rate: 0.0
  # Whether members die before retirement.
  early_deaths: false
  # The fund's assets at the date of a membership file. Null is the amount that pays for the file's pensions with
  # increases at `scheme.target`.
  assets: null
  # The share of members who have a partner at retirement or, if they die before it, at their death.
  partnered: 0.8
  # How much younger a partner is than the member.
  partner_age_gap: 3
  # `expected` removes exactly the life table's share of each age every year. With `random`, whole members die by
  # chance, which matters in a small fund. See docs/guides/longevity.md.
  deaths: expected
  # The yearly share of pensions not yet in payment that is transferred out. See docs/guides/employers.md.
  transfer_rate: 0.0
  # The share of their pension that members give up for cash when they retire.
  cash_share: 0.0
  # Whether a membership file's pension is adjusted to keep its value when the member's retirement age is not their
  # type's (`neutral`), or is paid as it stands (`none`). Null is `none`, with a warning. See
  # docs/guides/employers.md.
  retirement_factor: null
  # Employers, each with its own terms and workforce. Null is one employer. See docs/guides/employers.md.
  employers: null
  # You do not set this. A restart saves here what a membership file cannot hold: partners' pensions, pots, whole
  # numbers of lives and the level of longevity. See docs/guides/members.md.
  state: null
  # You do not set this. A second valuation saves here the accrual rates that still stand from an earlier review. Null
  # starts the run with a review. See docs/theory/change.md.
  held_rates: null
  # The life table of partners. Null is the other sex's, or else the member's. See docs/guides/members.md.
  partner_mortality: null
  # Types of member, such as sexes, by name. Each has the settings in which it differs from the fund, as a
  # `MemberType` in Python. See docs/guides/members.md.
  types: {}
  # A CSV or Excel file of today's members. Null starts the fund with nothing accrued. See docs/reference/inputs.md.
  path: null

mortality:
  # A table in `pymort`, by its name or number, or your own. Null is S1PFA for women, and S1PMA for everyone else. See
  # docs/reference/inputs.md.
  table: null
  # Whether to use this table for women, men and their partners alike, even if it is for one sex.
  unisex: null
  # A factor on the table's death rates, so 0.9 is 90% of the table.
  scale: 1.0
  # Whether the table's file has death rates by age and calendar year, along which each cohort moves. See
  # docs/guides/members.md.
  projected: false
  # The share by which death rates fall each year: one rate, rates by age, or a scale. See docs/guides/members.md.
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
  # A different `scale` for the deaths that really happen, while valuations keep their own. Null is the same as
  # theirs.
  realised_scale: null
  # A different `improvement` for the deaths that really happen, while valuations keep their own. Null is the same as
  # theirs.
  realised_improvement: null
  # How uncertain future death rates are, for all members together. 0 is no such risk, 1 is as fitted to England and
  # Wales, and 2 doubles the standard deviations. See docs/guides/longevity.md.
  risk: 0.0
  # The variances of the yearly shocks to the level of death rates, and to their slope with age.
  risk_variances: [0.000758376, 1.46112e-06]
  # The covariance of the yearly shocks to the level of death rates and to their slope with age.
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
