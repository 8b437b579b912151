# @package _global_
# The sum rate against where the surface stands, along the way from the base station to the users.
defaults:
  - override /scenario: geometry
study:
  methods: [no_surface, random, auto, continuous]
  blockage_db: [0, 20]
  sum_rate: true
  sweep: surfaces.0.position.0
  values: [0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110, 120]
