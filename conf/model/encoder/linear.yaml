# One space-time filter per cell. Times are in seconds.
name: linear
basis:  # raised cosines
  first_peak: 0.001667
  last_peak: 0.2833
  stretch: 0.08333
  count: 8
  duration: 0.3333
max_pixels: 144  # in larger frames, each filter covers this many, around its receptive field
ridge: 1.0       # penalties are added to the summed negative log-likelihood
l1: 0.0
laplacian: 10.0
