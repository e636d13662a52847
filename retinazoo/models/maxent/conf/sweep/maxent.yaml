# The prior on the couplings.
defaults:
  - grid
  - _self_

model: maxent
space:
  model.ridge: tag(log,interval(0.01,100))
