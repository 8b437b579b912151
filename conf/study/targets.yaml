# @package _global_
# The least power against every user's target SINR. "at_ceiling" takes the phases of max-min SINR at the ceiling.
study:
  design: targets
  methods: [random, at_ceiling, rounded, auto, continuous]
  blockage_db: [30]
  sweep: target_db
  values: [-15, -10, -5, 0, 5, 10]
  score: spent_dbm
scenario:
  users: 4
  elements: 200
  antennas: 8
  power_dbm: 90  # the ceiling, so high that even random phases meet every target
