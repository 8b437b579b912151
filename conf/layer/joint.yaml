# The arguments of ConvexHullGDA.
levels: 4
steps: 20
update: joint
rounds: 1
backward_steps: null
checkpoint: false
network:  # any nn.Module, which each layer calls
  _target_: null
