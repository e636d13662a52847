# How much of the response is read, and how finely. Each run finds its own ridge.
defaults:
  - grid
  - _self_

model: linear_decoder
space:
  model.window: tag(log,interval(0.0167,0.1))
  model.duration: interval(0.1,0.5)
