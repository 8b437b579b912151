# @package _global_
# The paper's min SINR against U.
study:
  sweep: users
  values: [5, 9, 12, 15]
