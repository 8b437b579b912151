# @package _global_
# The paper's table of running times.
study:
  methods: [gda, riemannian, paper, hull, auto]
  sweep: users
  values: [5, 10, 15]
  plot_time: true
