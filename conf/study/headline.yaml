# @package _global_
# The paper's problem: the README's table.
study:
  methods: [random, paper, hull, auto, bound]
