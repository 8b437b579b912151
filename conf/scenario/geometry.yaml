# Any geometry: the arguments of irs_torch.Scenario. Copy it and change it. Lengths are in metres.
_target_: irs_torch.Scenario
carrier: 3.5e9
stations:
  - {position: [0, 0, 10], array: {columns: 8}}
surfaces:
  - position: [100, 10, 5]
    array: {rows: 10, columns: 10, yaw: -1.5708}  # it faces -y
    element: null  # aperture or isotropic. By default it is isotropic, and nobody may stand behind it
users: [[95, 0, 1.5], [100, 0, 1.5], [105, 0, 1.5]]
user_radius: 4
user_array: null  # one antenna
direct: {loss_db: [32.6, 36.7]}
bs_irs: {loss_db: [30, 22], rician_factor: 10}
irs_user: {loss_db: [30, 22], rician_factor: 3, correlated: true}
power_dbm: 30
noise_dbm: -90
budget: null  # total, per-antenna, per-station, uplink or mean. By default per-station if there are several
watts: null  # the limits, as a list. By default each is the power
cells: null  # each user's station, counted from 0. By default all stations serve all users
