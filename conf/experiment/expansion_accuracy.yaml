# @package _global_
# The expansions of information against the exact histogram. It trains no model.
defaults:
  - override /data: lattice

data:
  repeats: 20000

experiment:
  name: expansion_accuracy
  stimulus_correlations: [0, 0.03, 0.3]
  couplings: [0, 1, 2, 2.5, 3]
