# @package _global_
# Dichromats, one and two layers, parallel horizontal cells, UV, and Type II.
defaults:
  - override /model: outer_retina
  - override /data: zebrafish

experiment:
  name: architectures
  gains: [tanh, linear]
  circuits: null      # some of them, by the names in their metrics, such as [rgb, two_layers]; null: all
  held_out_bands: 13  # runs of wavelengths, each predicted by a fit to the others; null: none
