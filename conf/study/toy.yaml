# @package _global_
# The paper's toy case. Ten elements matter only where the direct link is very weak and the power high.
study:
  methods: [random, gda, riemannian, paper, rounded, hull, auto, exhaustive, bound]
  blockage_db: [0, 60]
scenario:
  users: 5
  elements: 10
  antennas: 8
  power_dbm: 60
