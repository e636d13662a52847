# Photographs in simulated motion. Each clip's background and occluders draw their own velocities.
defaults:
  - photographs
  - _self_

name: moving_photographs
directions: [0, 90, 180, 270]  # degrees, counter-clockwise from rightward; []: any direction
speed: 1.0                     # the median, in pixels per frame; 0: static
speed_spread: 0.2              # the SD of log speed
occluders: 1                   # moving discs per clip
clips: 80                      # per photograph, each of 48 x 48 pixels
frames: 8                      # per clip
seed: 0
