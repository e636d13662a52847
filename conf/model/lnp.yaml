# A stimulus encoder alone. Times are in seconds.
defaults:
  - encoder: linear
  - _self_

name: lnp
noise: poisson  # with an exponential link; or bernoulli, with a sigmoid
max_rate: 1000  # Hz; the cap on predicted and simulated rates

solver:              # Newton's method, which fits all linear filters
  rounds: 40
  tolerance: 1.0e-6  # stop when the gain left is below this share of the objective

scoring:
  validation_fraction: 0.1  # of the training block
  test_fraction: 0.2        # of the training block, if the recording has no test block
  skip: 0.3333              # the start of each trial is neither fitted nor scored
  window: 0.01667           # counts are summed in windows this long, rounded to whole bins
  repeats: 1000             # simulated
