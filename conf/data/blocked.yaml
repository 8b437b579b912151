# Mostly weak direct links, where a few layers fall furthest short of the optimum.
defaults:
  - paper

batch_size: 16
validation_size: 128
scenarios:
  deep: {_target_: irs_torch.PaperScenario, users: 8, elements: 400, antennas: 48, blockage_db: 35}
  two: {_target_: irs_torch.PaperScenario, users: 2, elements: 80, antennas: 6, blockage_db: 30}
  wide: {_target_: irs_torch.PaperScenario, users: 10, elements: 600, antennas: 48, blockage_db: 30}
  three: {_target_: irs_torch.PaperScenario, users: 3, elements: 200, antennas: 16, blockage_db: 35}
  large: {_target_: irs_torch.PaperScenario, users: 12, elements: 500, antennas: 64, blockage_db: 25}
  four: {_target_: irs_torch.PaperScenario, users: 4, elements: 120, antennas: 8, blockage_db: 25}
  few: {_target_: irs_torch.PaperScenario, users: 6, elements: 500, antennas: 32, blockage_db: 30}
  crowded: {_target_: irs_torch.PaperScenario, users: 8, elements: 300, antennas: 12, blockage_db: 20, power_dbm: 40}
