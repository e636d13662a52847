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

# Until a key above is set, the filters last as long as the cells need. In frames of over 32
# pixels, they are also of low rank, smooth and local. null: use the keys above as they stand.
auto:
  duration: null  # null: from the cells' time courses
  rank: 2         # maps per cell, each with its own time course
  pool: null      # pixels along the side of a square; null: from the size of the receptive fields
  window: null    # squares along the side of what a cell reads; null: from that size too
  spread: 0.17    # how far a cell's map is expected to depart from a Gaussian, over its peak
  training:
    epochs: 60
    steps_per_epoch: 100
    batch_size: 2
    clip_duration: 8.533
    learning_rate: 0.03
    weight_decay: 0.0
    patience: 3   # stop after this many epochs with no gain on validation data
