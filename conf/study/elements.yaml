# @package _global_
# The paper's min SINR against N.
study:
  sweep: elements
  values: [100, 300, 500]
