# @package _global_
# The MIMO sum rate against N. "wmmse" is WMMSE in turn with continuous phases, and then rounding.
study:
  methods: [random, wmmse, fast, auto, continuous]
  blockage_db: [30]
  sum_rate: true
  sweep: elements
  values: [50, 100, 200, 400]
scenario:
  users: 3
  user_antennas: 2
  antennas: 8
