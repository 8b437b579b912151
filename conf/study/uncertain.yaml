# @package _global_
# The worst user's mean rate on the true channels, and the one that the solver promised, against the estimates' error.
study:
  design: uncertain
  methods: [auto, auto_promised, as_exact, as_exact_promised]
  blockage_db: [30]
  sweep: error_db
  values: [-40, -30, -20, -15, -10, -5]
  score: rate
scenario:
  users: 4
  elements: 64
  antennas: 8
  power_dbm: 70
