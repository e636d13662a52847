# Rehearse the closed loop on a spike model or, with no checkpoint, on a simulated retina of 60 cells.
defaults:
  - /protocol@_here_: bar
  - _self_

name: closed_loop
rounds: 100
fresh_trials: 200  # at each final amplitude

# How a checkpoint is shown the bar, which moves along the longer axis of its frames.
pixel_size: 20  # µm
bar_width: 115  # µm
bar: 1          # in the units of its stimulus
background: 0
