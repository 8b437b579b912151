# @package _global_
# The paper's min SINR against U.
study:
  methods: [random, gda, riemannian, paper, rounded, hull, auto, bound]
  sweep: users
  values: [5, 9, 12, 15]
