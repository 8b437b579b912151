# @package _global_
# The paper's min SINR against N.
study:
  methods: [random, gda, riemannian, paper, rounded, hull, auto, bound]
  sweep: elements
  values: [100, 300, 500]
