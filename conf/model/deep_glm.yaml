# The two-step GLM with a convolutional encoder.
defaults:
  - two_step_glm
  - _self_
  - override encoder: auto

name: deep_glm
