_target_: irs_torch.PaperScenario
users: 9
user_antennas: 1
elements: 500
antennas: 64
power_dbm: 30
noise_dbm: -90
rician_factor: 10
