early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: stimulus/validation_bits_per_spike  # STAGE/METRIC, as in TensorBoard
  mode: max
  min_delta: 0.01
  patience: 2
