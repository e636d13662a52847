# Stimulus, history and coupling filters, fitted together. Times are in seconds.
defaults:
  - lnp
  - _self_

name: glm
stabilise: true  # penalise excitation until simulations are stable; false: maximum likelihood alone

couplings:
  basis:  # raised cosines, for filters between cells
    first_peak: 0.0
    last_peak: 0.025
    stretch: 0.008333
    count: 4
    duration: 0.04167
  history_basis:
    first_peak: 0.001667
    last_peak: 0.025
    stretch: 0.001667
    count: 7
    duration: 0.04167
  ridge: 0.1
  l1: 0.1               # on filters between cells
  max_refractory: 0.01  # the longest refractory period to read from the data; 0: none
  neighbours: 24        # the cells that each is coupled to, by distance or correlation; null: all

ensemble: 500  # repeats simulated together, to find mean rates or to calibrate them
