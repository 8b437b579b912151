defaults:
  - _self_
  - layer: joint
  - objective: max_min_sinr
  - data: mixed
  - scenario: null  # one file of scenario/, in place of data.scenarios
  - trainer: default
  - logger: csv
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
learning_rate: 0.01
gradient: null  # backpropagation, or perturbation. By default, whichever trains this layer and objective better
temperature: null  # of the soft rounding, at the first update and the last, as in [0.8,0.4]. By default it suits K
snr_spread_db: null  # to either side, in training. By default 15 for max-min SINR with the plain joint step, or else 0
model:  # your own nn.Module in place of the layer, of which only layer.levels then counts
  _target_: null
initial: {}  # schedules to start from: a weights file, or values spread over the layers, as in +initial.shrink=[0.6,0]
surface:  # as in solve. An array is a list, or a call with a _target_, such as irs_torch.lossy_states
  states: null  # complex numbers in quotes, as in [1,'0.8j',-0.9]; layer.levels must be their number
  groups: null
  stuck: null
  streams: null
  entries: 1  # draws that share one setting, along a shared axis
validate_every: 250  # updates; the checkpoints are written as often
resume: null  # the path of a checkpoint
callbacks: {}  # further Lightning callbacks, each with a _target_
output_dir: ${hydra:runtime.output_dir}

hydra:
  run:  # SLURM may start many jobs in one second
    dir: outputs/train/${now:%Y-%m-%d_%H-%M-%S}/${oc.env:SLURM_JOB_ID,''}
  sweep:
    dir: outputs/train/${now:%Y-%m-%d_%H-%M-%S}/${oc.env:SLURM_JOB_ID,''}
  job:
    name: train
  help:
    header: |
      irs-train: Train ConvexHullGDA, or a model of your own, with Lightning.
