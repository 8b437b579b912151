defaults:
  - joint

steps: 5
network:
  _target_: irs_torch.ElementNetwork
