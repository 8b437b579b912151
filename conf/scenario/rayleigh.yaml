_target_: irs_torch.RayleighScenario
users: 9
user_antennas: 1
elements: 500
antennas: 64
power_dbm: 30
noise_dbm: -90
