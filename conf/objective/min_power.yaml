name: min_power
targets: 1.0  # linear SINRs, one for all or one a user; the scenario's power is the ceiling
