batch_size: 8
validation_size: 32  # draws of each scenario
workers: 0
scenarios:
  open: {_target_: irs_torch.PaperScenario}
  blocked: {_target_: irs_torch.PaperScenario, blockage_db: 30}
