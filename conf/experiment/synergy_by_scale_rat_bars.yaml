# @package _global_
# synergy_by_scale from a model of real rat cells. Their frames are one column, so stripes are flashed.
defaults:
  - override /model: deep_glm
  - override /data: rat_bars

experiment:
  name: synergy_by_scale
  checkpoint: deep_glm.rat_bars  # a model of this data; null: train `model`
  cell: null        # null: the most central
  pixel_size: 20    # µm. The files give no scale; this makes the bar 100 µm wide
  white: 0          # the stimulus's value off the dark bar
  black: 1          # and on it
  side: 7           # the lattice has side x side cells
  check_sizes: [100, 140, 210, 280, 420, 560]  # µm, the width of a stripe
  couplings: [0, 0.5, 0.75, 1]  # multiply the filters between cells; 0 is a control
  train_repeats: 300    # of each pattern
  test_repeats: 300
  peak_rate: 80         # Hz; mean rates are cut here, the highest PSTH of the recorded cells
  ensemble: 200         # repeats that set the fields, so that rates do not depend on the coupling
