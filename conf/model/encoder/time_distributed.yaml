# The same convolutions on every frame, then causal layers in time. Times are in seconds.
name: time_distributed
channels: 8
kernel_sizes: [8, 5]  # pixels; each shrinks to at most half of the axis that it runs along
readout: auto         # dense or local; auto: local in frames of over 144 pixels, unless a size is set
features: null        # per frame; null: twice the cells, from 16 to 64. Local: one per channel
units: null           # per temporal layer; null: twice the cells, from 64 to 128. Local: 8
duration: 0.2667      # of the first temporal layer
dilations: [1, 3, 9]  # one further residual layer each, which lengthens the memory
dropout: 0.2

training:
  epochs: 60
  steps_per_epoch: 100
  batch_size: null    # null: 8, or 2 with a local readout
  clip_duration: 2.133
  learning_rate: 0.003
  weight_decay: 0.1
  patience: 6         # stop after this many epochs with no gain on validation data
