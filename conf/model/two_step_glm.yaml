# Couplings fitted to repeats, apart from the stimulus encoder.
defaults:
  - glm
  - _self_

name: two_step_glm
stabilise: false      # these couplings seldom run away; true acts as in glm
join: calibrate       # how the two steps are joined: calibrate, mean_field or refit
couplings_from: null  # another run, whose couplings to use instead of fitting them
