# Rehearse the closed loop on a spike model or, with no checkpoint, on a simulated retina of 60 cells.
defaults:
  - /protocol@_here_: bar
  - /protocol/screen@_here_
  - _self_

name: closed_loop
rounds: 100
fresh_trials: 200  # at each final amplitude
