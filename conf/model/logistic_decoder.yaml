# Logistic regression from lagged spike counts to binary pixels, or to classes.
defaults:
  - linear_decoder
  - _self_

name: logistic_decoder
# pixels; or moment, whose classes are the successive stretches of `duration`, or the flashed images.
# null: pixels, if the data has a movie.
target: null
window: 0.05
duration: 0.25
