# For a quick check that a set-up works.
batch_size: 8
validation_size: 16
workers: 0
scenarios:
  tiny: {_target_: irs_torch.PaperScenario, users: 3, elements: 48, antennas: 4, blockage_db: 40, power_dbm: 50}
