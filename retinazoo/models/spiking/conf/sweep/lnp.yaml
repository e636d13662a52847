# The penalties on linear stimulus filters.
defaults:
  - grid
  - _self_

model: lnp
space:
  model.encoder.ridge: tag(log,interval(0.01,1000))
  model.encoder.laplacian: tag(log,interval(0.1,10000))
