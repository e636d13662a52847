# @package _global_
# Dichromats, one and two layers, parallel horizontal cells, UV, and Type II.
defaults:
  - override /model: outer_retina
  - override /data: zebrafish

experiment:
  name: architectures
  gains: [tanh, linear]
