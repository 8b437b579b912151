# @package _global_
# What ignoring the real states costs, and what switching the elements in square tiles costs.
study:
  design: hardware
  methods: [auto, as_ideal]
  blockage_db: [30]
  sweep: tile
  values: [1, 2, 3, 5, 10]
  surfaces:  # the states, in the order of the ideal levels that they stand for
    varactor:  # a board with RF switches, in spite of this key; measured at 5.3 GHz
      # by Heinrichs, Sezgin and Kronberger (github.com/mheinri/OpenSourceRIS)
      {_target_: irs_torch.states_from_db, magnitude_db: [-2.37, -2.70], degrees: [-82.0, 27.4]}
    lossy 2-bit: {_target_: irs_torch.lossy_states, levels: 4}
  labels: {varactor: RF switch}  # what the results call a surface, if not by its key
scenario:
  users: 4
  elements: 400
  antennas: 16
  columns: 20
  power_dbm: 40
