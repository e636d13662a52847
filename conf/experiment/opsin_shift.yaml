# @package _global_
# The circuit refitted for every combination of shifts of the opsins.
defaults:
  - override /model: outer_retina
  - override /data: zebrafish

data:
  step: 12.5

model:
  fit:
    restarts: 4

experiment:
  name: opsin_shift
  gains: [tanh, linear]
  step: 12.5  # nm
  steps: 5    # each way
