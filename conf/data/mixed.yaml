defaults:
  - paper

scenarios:
  small: {_target_: irs_torch.PaperScenario, users: 4, elements: 200, antennas: 16, blockage_db: 30, power_dbm: 40}
  crowded: {_target_: irs_torch.PaperScenario, users: 6, elements: 150, antennas: 6, blockage_db: 20, power_dbm: 40}
  sparse: {_target_: irs_torch.PaperScenario, users: 3, elements: 400, antennas: 24, blockage_db: 40, rician_factor: 30}
  large: {_target_: irs_torch.PaperScenario, users: 12, elements: 700, antennas: 32, blockage_db: 25}
  rayleigh: {_target_: irs_torch.RayleighScenario, users: 6, elements: 256, antennas: 16, blockage_db: 10}
