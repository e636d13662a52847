# The size and training of a convolutional encoder.
defaults:
  - grid
  - _self_

model: deep_glm
space:
  model.encoder.channels: choice(4,8,16)
  model.encoder.dropout: interval(0,0.5)
  model.encoder.training.learning_rate: tag(log,interval(0.0005,0.02))
  model.encoder.training.weight_decay: tag(log,interval(0.01,1))
