# @package _global_
# The worst user's mean rate against bandwidth. "each" sets the surface anew for every subcarrier, which none can.
study:
  design: wideband
  methods: [each, shared, centre, random]
  blockage_db: [30]
  sweep: bandwidth_mhz
  values: [1, 3, 10, 30, 100, 400]
  score: rate
  subcarriers: 33
  paths: 6  # of each link
  delay_spread_ns: 20
  loss_db: {direct: 115, bs_irs: 70, irs_user: 65}
scenario:  # only its sizes and powers count
  users: 3
  elements: 144
  antennas: 8
