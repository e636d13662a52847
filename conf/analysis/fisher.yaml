# A spike model's Fisher matrix, around a movie. With data=trials, it is about the position of the bar
# in that closed-loop experiment instead. Times are in seconds.
defaults:
  - /protocol/screen@_here_
  - _self_

name: fisher
movie_path: null   # a .npy file of (frame, height, width); null: the test stimulus
time: null         # at which the perturbation begins; null: the middle of the movie
duration: 0.1      # of the perturbation
dimensions: 600    # the most; pixels are joined into squares to stay within it
repeats: 1000      # of simulated spike histories, for glm
local_model: null  # with data=trials: a run of local_linear on them, to hold against the truth
