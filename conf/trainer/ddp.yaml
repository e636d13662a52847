# Processes that share each batch. For encoders that train by gradient descent, and efficient coding.
defaults:
  - cpu
  - _self_

devices: 2
