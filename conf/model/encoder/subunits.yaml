# Rectified subunits that all cells share, and a local readout per cell. Times are in seconds.
name: subunits
channels: 4     # kinds of subunit
kernel_size: 5  # of each, in squares of `pool` pixels
pool: null      # pixels along the side of a square; null: from the size of the receptive fields
window: null    # squares along the side of what a cell reads; null: from that size too
duration: null  # of the filters; null: from the cells' time courses
spread: 0.22    # how far a cell's map is expected to depart from a Gaussian, over its peak

training:
  epochs: 60
  steps_per_epoch: 100
  batch_size: 2
  clip_duration: 4.267
  learning_rate: 0.03
  weight_decay: 0.0
  patience: 3  # stop after this many epochs with no gain on validation data
