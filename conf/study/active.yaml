# @package _global_
# The paper's second extension: an active surface against a passive one (auto) at equal total power.
study:
  methods: [auto, active]
  sweep: power_dbm
  values: [10, 20, 30, 40]
