# @package _global_
# What training gains at each depth. It runs irs-train twice for each, which takes about 15 minutes in all.
draws: 200
study:
  design: depth
  methods: [paper, untrained, trained, network, auto]
  levels: [4]
  blockage_db: [30]
  sweep: layers
  values: [2, 3, 5, 10]
  training: []  # further overrides of irs-train, such as ['trainer.max_steps=500']
scenario:
  users: 4
  elements: 64
  antennas: 8
