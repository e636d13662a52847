# Rehearse the closed loop on a spike model or, with no checkpoint, on a simulated retina of 60 cells.
defaults:
  - /protocol@_here_: bar
  - /protocol/screen@_here_
  - _self_

name: closed_loop
rounds: 100
fresh_trials: 200  # at each final amplitude
stimuli_path: null  # an .npz, .mat or HDF5 file with your own `references`, `shapes` or both
# Of the simulated retina's subunits. 0.4 is near linear, a check that the method recovers what it
# assumes; 1 rectifies fully, a harder and more realistic test.
rectification: 0.4
