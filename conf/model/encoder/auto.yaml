# time_distributed, or in frames of over 32 pixels the subunits under `auto`.
# Setting any key of time_distributed keeps that encoder, whatever the frames.
defaults:
  - time_distributed
  - subunits@auto
  - _self_
