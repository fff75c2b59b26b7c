# The command lines that make.py runs from this folder. Each starts with `shared`, unless it has a config.
# Few ages keep the results small. Table 42 ends at age 99.
shared: >-
  members.entry_age=78 members.retirement_age=83 members.closure_year=8 mortality.table=42 generation=5 scenarios=48
  seed=7 progress=false

folders:
  calibrate: study=calibrate study.path=inputs/history.csv
  compare: study=compare keep_paths=2
  compare_designs: study=compare economy=uk_curve sampling=sobol scenarios=64 study.designs={ours:{cap:0.02},rival:dynamic}
  design_fair_prices: study=design study.problem=fair_prices study.year=4 study.outer=20 study.inner=16 study.rounds=1
  design_optimise: study=design study.problem=optimise study.sample=8 study.steps=2 study.cut_prices=[1]
  design_policy: study=design scheme=collective_drawdown study.problem=policy study.updates=2 study.batch=8
  design_target: study=design
  duration: study=duration scheme=dynamic study.year=4 study.outer=6 study.inner=8
  employers: >-
    study=employers scheme=dynamic scheme.asset_charge=0.004 economy=uk_curve study.period=3 members.entrants=20
    members.salary=30000 members.employers={shop:{contribution_rate:0.1,leaves:6},college:{joins:2,entry_age:80}}
  lifetime_value: study=lifetime_value members.types={a:{share:3},b:{share:2,mortality:{scale:0.7}}}
  model_risk: study=model_risk study.surprises=[0.01]
  mortality: study=mortality mortality.improvement=0.01 mortality.elapsed_years=5
  nested: study=nested scheme=dynamic study.year=4 study.outer=6 study.inner=8
  paper: study=paper study.scale=quick
  pooling: study=pooling study.sizes=[100]
  profit: study=profit study.year=4 study.branches=8
  scenarios: study=scenarios scenarios=4
  sensitivity: study=sensitivity economy=black_scholes
  simulate: >-
    study=simulate scenarios=8 keep_paths=2 study.members_year=3 scheme.cut_years=3 scheme.dependant_share=0.5
    economy.curve=inputs/curve.csv
  simulate_members: config=inputs/scheme.yaml study=simulate
  smoothing: study=smoothing study.inner=4 study.schemes=[flat,dynamic,pooled_annuity]
  stress: study=stress study.year=3 study.ages=[80,86]
  targets: study=targets study.targets=[0.01] study.caps=[0.02]
  theory: study=theory
  valuation: config=inputs/scheme.yaml study=valuation study.ranges=true excel=true
  viability: study=viability scheme.contribution_rate=0.1 scheme.member_rate=0.03
  welfare: study=welfare economy=black_scholes
  restarted: config=simulate/restart.yaml keep_paths=2

sweep: --multirun study=simulate economy=black_scholes scenarios=8 scheme.cap=0.01,0.05
