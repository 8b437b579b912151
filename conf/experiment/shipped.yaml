# @package _global_
# The run behind the shipped weights, from the untrained schedules: `make weights`.
defaults:
  - override /data: blocked

snr_spread_db: 6
validate_every: 400
trainer:
  max_steps: 2400

hydra:
  sweep:
    dir: outputs/shipped
    subdir: levels-${layer.levels}
