# @package _global_
# The run behind the shipped weights: `make weights`.
gradient: perturbation
validate_every: 500
trainer:
  max_steps: 6000
  gradient_clip_val: 10.0
data:
  batch_size: 12
  validation_size: 96
  scenarios:  # the mix, with more of the blocked links on which 20 layers fall furthest short
    deep: {_target_: irs_torch.PaperScenario, users: 8, elements: 400, antennas: 48, blockage_db: 35}
    wide: {_target_: irs_torch.PaperScenario, users: 10, elements: 600, antennas: 40, blockage_db: 30}

hydra:
  sweep:
    dir: outputs/shipped
    subdir: levels-${layer.levels}
