defaults:
  - _self_
  - scenario: paper
  - study: headline
  - override hydra/job_logging: none

draws: 16
seed: 0
resume: true  # reuse the points that an earlier run finished
weights: null  # a file from irs-train, which joins the study as the method "trained"
network:  # if that file holds a network of your own, its class
  _target_: null
output_dir: outputs/studies

study:  # each file in study/ changes some of these
  name: ${hydra:runtime.choices.study}
  methods: [random, gda, riemannian, paper, rounded, hull, auto]
  levels: [2, 4]
  blockage_db: [0, 30]
  design: null  # for a study with methods of its own: cells, depth, hardware, targets, uncertain or wideband
  sweep: null  # "levels", "pilots", a key of the scenario such as surfaces.0.array.rows, or what the design varies
  values: []
  sum_rate: false
  history: false
  plot_time: false

# A solver is called as solver(channels, levels=, power=, seed=), and returns a `reflection` and a `precoder`.
extra_solvers: {}  # these join every study: +extra_solvers.mine._target_=my_module.my_solver
solvers:
  no_surface: {_target_: irs_torch.solvers.no_surface}
  random: {_target_: irs_torch.solve, method: random}
  gda: {_target_: irs_torch.solve, method: gda}
  riemannian: {_target_: irs_torch.solve, method: riemannian}
  paper: {_target_: irs_torch.solve, method: paper}
  exhaustive: {_target_: irs_torch.solve, method: exhaustive}
  unrolled: {_target_: irs_torch.solve, method: unrolled}
  hull: {_target_: irs_torch.solve, method: hull}
  fast: {_target_: irs_torch.solve, effort: fast}
  auto: {_target_: irs_torch.solve}
  thorough: {_target_: irs_torch.solve, effort: thorough}
  rounded: {_target_: irs_torch.solvers.rounded}
  continuous: {_target_: irs_torch.solvers.continuous}
  wmmse: {_target_: irs_torch._harness.studies.wmmse.wmmse}
  bound: {_target_: irs_torch._harness.studies.bound.bound, time_limit: 0}
  active: {_target_: irs_torch.solvers.active, share: 0.1, noise_dbm: -90, max_gain_db: 40}

hydra:
  run:
    dir: ${output_dir}/hydra
  sweep:
    dir: ${output_dir}/hydra
  job:
    name: evaluate
  help:
    header: |
      irs-evaluate: Solve the same channels with several methods, and write a table and a figure.
