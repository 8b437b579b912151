# @package _global_
# Your own channels: irs-evaluate scenario=file scenario.file=channels.mat scenario.noise_dbm=-90 scenario.power_dbm=30
draws: null  # all that the file has, or so many from its start
study:
  blockage_db: [0]
scenario:
  file: null  # a path, or a list of several that are read as one
  direct: null  # NAME or NAME:AXES for each link, as in load_channels. By default, the variable of that name
  bs_irs: null
  irs_user: null
  cascaded: null
  direct_row: null
  conjugate: []
  noise_dbm: null  # by default the noise_power of the file, in watts
  power_dbm: null  # by default its power
  budget: null  # total, per-antenna, per-station, uplink or mean. By default per-station if there are several
  watts: null  # the limits, as a list or a variable's name. By default each is the power
  station_antennas: null
  cells: null  # each user's station, counted from 0. By default all stations serve all users
  max_gb: 8
