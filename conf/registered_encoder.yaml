# What model.encoder holds for an encoder of your own, beside its name and its own settings.
training:
  epochs: 60
  steps_per_epoch: 100
  batch_size: 8
  clip_duration: 2.133  # seconds
  learning_rate: 0.003
  weight_decay: 0.1     # on parameters of two axes or more
  patience: 6           # stop after this many epochs with no gain on validation data
