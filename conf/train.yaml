defaults:
  - _self_
  - layer: joint
  - objective: max_min_sinr
  - data: mixed
  - trainer: default
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
learning_rate: 0.01
gradient: perturbation  # evolution strategies on the compiled step; or backpropagation, which ends lower
initial: {}  # schedules to start from, each a few values spread over the layers: +initial.shrink=[0.6,0]
validate_every: 100  # updates; the checkpoints are written as often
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
      irs-train: Train the schedules of ConvexHullGDA with Lightning.
