# @package _global_
# The circuit refitted behind oil droplets. model.droplet_cuts gives their least cut wavelengths.
defaults:
  - override /model: outer_retina
  - override /data: zebrafish

model:
  fit:
    restarts: 16

experiment:
  name: oil_droplets
  gains: [tanh, linear]
  cut_range: 50  # nm above the least cuts, over which the R and Y cuts are varied
  step: 5        # nm
