# @package _global_
# The run behind the shipped weights for the sum rate, from the best schedules that we set by hand: `make weights`.
defaults:
  - override /data: blocked
  - override /objective: weighted_sum_rate

layer:
  steps: 40
initial:
  step_size: [0.45, 0.02]
  shrink: [0.25, 0.19, 0.125, 0.06, 0.0001, 0.0001]
validate_every: 250
trainer:
  max_steps: 1000

hydra:
  sweep:
    dir: outputs/shipped
    subdir: sum-rate-levels-${layer.levels}
