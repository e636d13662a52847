# Processes on one machine, which share each batch. For convolutional encoders and efficient coding.
defaults:
  - cpu
  - _self_

devices: 2
