# @package _global_
# The alignment of ON and OFF mosaics as input and output noise grow together.
defaults:
  - override /model: efficient_coding

model:
  size: 16
  neurons: 96

experiment:
  name: mosaic_alignment
  seeds: 3
  input_noises: [0.05, 0.1, 0.2, 0.4, 0.8]  # taken in pairs
  output_noises: [0.5, 1.0, 2.0, 3.0, 6.0]
