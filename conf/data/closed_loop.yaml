# The closed loop, run on a simulated retina of 60 nonlinear cells.
defaults:
  - /protocol@_here_: bar
  - _self_

name: closed_loop
rounds: 100
seed: 0
stimuli_path: null  # an .npz, .mat or HDF5 file with your own `references`, `shapes` or both
# Of the simulated retina's subunits. 0.4 is near linear, a check that the method recovers what it
# assumes; 1 rectifies fully, a harder and more realistic test.
rectification: 0.4
