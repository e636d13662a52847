# The same convolutions on every frame, then causal layers in time. Times are in seconds.
name: time_distributed
channels: 8
kernel_sizes: [8, 5]  # pixels; each shrinks to at most half of the axis that it runs along
features: null        # per frame; null: twice the cells, and at least 16
units: null           # per temporal layer; null: twice the cells, and at least 64
duration: 0.2667      # of the first temporal layer
dilations: [1, 3, 9]  # one further residual layer each, which lengthens the memory
dropout: 0.2

training:
  epochs: 60
  steps_per_epoch: 100
  batch_size: 8
  clip_duration: 2.133
  learning_rate: 0.003
  weight_decay: 0.1
  patience: 6         # stop after this many epochs with no gain on validation data
