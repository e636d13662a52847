# Those of lnp, and the penalties on couplings.
defaults:
  - lnp
  - _self_

model: glm
space:
  model.couplings.ridge: tag(log,interval(0.01,100))
  model.couplings.l1: tag(log,interval(0.01,100))
