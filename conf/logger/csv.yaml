csv:  # a resumed run gets a new version, so no log is overwritten
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: ${output_dir}
  name: logs
