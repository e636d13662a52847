# @package _global_
# Direction selectivity under isotropic and cardinal drift, and, given a path, in real movies.
defaults:
  - /data@experiment.real: movies
  - _self_
  - override /model: efficient_motion

experiment:
  name: direction_selectivity
  seeds: 3
