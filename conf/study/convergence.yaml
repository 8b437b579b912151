# @package _global_
# The paper's convergence figure.
study:
  methods: [gda, riemannian, paper, hull, bound]
  history: true
