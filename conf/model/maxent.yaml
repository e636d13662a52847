# The pairwise maximum-entropy model of binary patterns.
defaults:
  - _self_
  - override /data@_global_.data: lattice

name: maxent
cells: null                # ids; null: all. Up to 20 are fitted exactly, and more by Monte Carlo
block: null                # null: test, or else whichever block has repeats
window: null               # seconds; null: about 20 ms, in whole bins
stimulus_dependent: false  # true: a field for each bin of the repeats
drift_correction: false    # with those, keep slow drift over the repeats out of the couplings
ridge: 0.1                 # the precision of a Gaussian prior on each coupling
rounds: 16
samples: 300000            # reweighted in each Monte Carlo round; moments and scores take more
validation_fraction: 0.1
test_fraction: 0.2
