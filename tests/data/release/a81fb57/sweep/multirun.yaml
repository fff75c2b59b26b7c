hydra:
  run:
    dir: .
  sweep:
    dir: ${either:${out},outputs/${now:%Y-%m-%d_%H-%M-%S}_sweep}
    subdir: ${hydra.job.num}
  launcher:
    _target_: hydra._internal.core_plugins.basic_launcher.BasicLauncher
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: ${hydra.job.name}
    header: '${hydra.help.app_name} is powered by Hydra.

      '
    footer: 'Powered by Hydra (https://hydra.cc)

      Use --hydra-help to view Hydra specific help

      '
    template: '${hydra.help.header}

      == Configuration groups ==

      Compose your configuration from those groups (group=option)


      $APP_CONFIG_GROUPS


      == Config ==

      Override anything in the config (foo.bar=value)


      $CONFIG


      ${hydra.help.footer}

      '
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  job_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  env: {}
  mode: MULTIRUN
  searchpath: []
  callbacks:
    sweep_start:
      _target_: cdcjax.command.sweep.SweepStart
  output_subdir: null
  overrides:
    hydra:
    - hydra.mode=MULTIRUN
    task:
    - economy=black_scholes
    - study=simulate
    - ++members.entry_age=78
    - ++members.retirement_age=83
    - ++members.closure_year=8
    - ++mortality.table=42
    - ++generation=5
    - ++scenarios=8
    - ++seed=7
    - ++progress=false
    - ++scheme.cap=0.01,0.05
    - ++out='sweep'
  job:
    name: job
    chdir: null
    override_dirname: ++generation=5,++members.closure_year=8,++members.entry_age=78,++members.retirement_age=83,++mortality.table=42,++out='sweep',++progress=false,++scenarios=8,++scheme.cap=0.01,0.05,++seed=7,economy=black_scholes,study=simulate
    id: ???
    num: ???
    config_name: config
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: ..
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: conf
      schema: file
      provider: main
    - path: ''
      schema: structured
      provider: schema
    output_dir: ???
    choices:
      study: simulate
      economy: black_scholes
      scheme: flat
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: none
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
scenarios: 8
seed: 7
sampling: random
generation: 5
keep_paths: 0
precision: float64
solver: bracketed_newton
backend: auto
batch_size: null
title: null
progress: false
out: sweep
excel: false
overwrite: false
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
  column: null
  sheet: null
  sex: null
  year: null
  kind: null
  where: null
scheme:
  name: flat
  contribution_rate: null
  accrual_rate: 0.0125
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
economy:
  name: black_scholes
  stock_growth: 0.0773
  stock_volatility: 0.153
  bond_growth: 0.0436
  cpi_growth: 0.02
  wage_growth: 0.0383
  stock_surprise: 0.0
  central_estimate: mean
study:
  name: simulate
  members_year: null
