# How finely the response is read. model.duration stays, since it can define the classes.
defaults:
  - grid
  - _self_

model: logistic_decoder
space:
  model.window: tag(log,interval(0.0167,0.125))
