# Information and noise synergy of repeated responses: the data's, or a spike model's to its stimulus.
defaults:
  - _self_
  - override /data@_global_.data: mosaic

name: information
cells: null            # ids; null: all
block: null            # null: test, or else whichever block has repeats
window: null           # seconds; null: about 15 ms, in whole bins
bias_correction: true  # false: the histogram and the expansions take the sample as it stands
drift_correction: false  # for those methods and the pairs; the best estimate corrects any drift that it finds
repeats: 500           # to simulate, with a checkpoint

group_sizes: [2, 3, 4, 6, 8, 12, 16, 24, 32, 64]  # of groups of nearby cells; []: none
word_bin: 0.004                               # seconds, for one cell's successive bins
word_lengths: [2, 4, 6, 8, 10, 12]            # in those bins; []: none
examples: 8                                   # groups of each size up to 8 cells (fewer beyond), and cells for successive bins
