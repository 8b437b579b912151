batch_size: 24
validation_size: 256  # draws of each scenario
workers: 0
scenarios:
  open: {_target_: irs_torch.PaperScenario}
  blocked: {_target_: irs_torch.PaperScenario, blockage_db: 30}
