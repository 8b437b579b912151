# The arguments of lightning.Trainer.
max_steps: 2000
accelerator: auto  # CUDA if there is one, or else the CPU: Apple's GPU has no float64
devices: 1
num_nodes: 1
gradient_clip_val: 1.0
log_every_n_steps: 10
enable_progress_bar: null  # null is true on a terminal, and false in a log
