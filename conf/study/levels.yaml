# @package _global_
# Min SINR against K.
study:
  methods: [random, gda, riemannian, paper, rounded, hull, auto, continuous, bound]
  sweep: levels
  values: [2, 3, 4, 8, 16]
