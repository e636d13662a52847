# The two-step GLM with a convolutional encoder.
defaults:
  - two_step_glm
  - _self_
  - override encoder: time_distributed

name: deep_glm
