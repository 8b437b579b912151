# @package _global_
# The paper's min SINR against U.
study:
  sweep: users
  values: [3, 6, 9, 12, 15]
