# As time_distributed, but the convolutions span time too.
defaults:
  - time_distributed
  - _self_

name: space_time
kernel_duration: 0.1  # seconds, of each convolution
duration: 0.1333
dropout: 0.1

training:
  weight_decay: 0.5
