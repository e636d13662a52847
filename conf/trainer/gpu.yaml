# Untested on real hardware.
defaults:
  - cpu
  - _self_

accelerator: gpu
