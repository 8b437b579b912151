# @package _global_
# The run behind the shipped weights: `make weights`.
defaults:
  - override /data: blocked

gradient: perturbation
learning_rate: 0.004
initial:  # long steps pay only together with a strong shrink, a ridge that training from the defaults climbs too slowly
  step_size: [0.45, 0.75, 0.75, 0.8, 0.65, 0.35]
  shrink: [0.65, 0.62, 0.55, 0.45, 0.25, 0.02]
  momentum: [1.0]
  penalty: [0.001, 0.001, 0.001, 0.001, 0.001, 0.05]
validate_every: 500
trainer:
  max_steps: 2500
  gradient_clip_val: 10.0

hydra:
  sweep:
    dir: outputs/shipped
    subdir: levels-${layer.levels}
