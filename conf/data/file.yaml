# Your own channels: irs-train data=file data.file=channels.mat data.noise_dbm=-90
file: null  # a path, or a list of several that are read as one
batch_size: 8
validation_size: 32  # samples, which are never trained on
workers: 0
direct: null  # NAME or NAME:AXES for each link, as in load_channels. By default, the variable of that name
bs_irs: null
irs_user: null
cascaded: null
direct_row: null
conjugate: []
noise_dbm: null  # by default the noise_power of the file, in watts
power_dbm: null  # by default its power, or else 30 dBm
max_gb: 8
