# A first look at a recording, or at a spike model's responses.
defaults:
  - _self_
  - override /data@_global_.data: mosaic

name: overview
cells: null   # ids; null: all
block: null   # null: test, or else whichever block has repeats
repeats: 100  # to simulate, with a checkpoint
window: 0.02  # seconds, for correlations and reliability
drift_correction: false  # keep slow drift over the repeats out of the noise correlations
refractory_period: 0.002
duplicate_correlation: 0.3  # the share of a unit's spikes that, if another has them too, marks one cell
