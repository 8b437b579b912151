# @package _global_
# The paper's first extension.
study:
  methods: [random, rounded, hull, auto, continuous]
  sum_rate: true
  sweep: elements
  values: [100, 300, 500]
