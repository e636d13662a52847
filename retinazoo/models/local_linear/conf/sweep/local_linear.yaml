# The smoothness of the filters.
defaults:
  - grid
  - _self_

model: local_linear
space:
  model.smoothness: tag(log,interval(1,10000))
