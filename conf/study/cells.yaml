# @package _global_
# Two cells with a surface between them, in the manner of Pan et al. (IEEE TWC 2020), against the size of the surface.
study:
  design: cells
  methods: [auto, right_precoder, cut_down, random]
  blockage_db: [0]
  sweep: elements
  values: [50, 100, 200, 300, 400]
  station_distance_m: 600
  surface_offset_m: 20  # from the middle of the line between the stations, which it faces
  element: null  # as in Site. By default no user may stand behind the surface
  user_radius_m: 20  # of two discs, which touch at that middle
  loss_at_1_m_db: 30
  exponents: {direct: 3.75, bs_irs: 2.2, irs_user: 2.2}
  rician_factor: 3  # of the links by way of the surface
scenario:  # only these count; the antennas and the power are those of each station
  users: 4
  antennas: 4
  power_dbm: 30
  noise_dbm: -104
