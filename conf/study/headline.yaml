# @package _global_
# The paper's problem: `make run`.
study:
  methods: [random, paper, hull, auto]
