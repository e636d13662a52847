# The closed loop, run on a simulated retina of 60 nonlinear cells.
defaults:
  - /protocol@_here_: bar
  - _self_

name: closed_loop
rounds: 100
seed: 0
