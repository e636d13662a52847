# The wiring. No data is held out, so a richer circuit never scores worse.
defaults:
  - grid
  - _self_

model: outer_retina
space:
  model.horizontal_cells: choice(1,2)
  model.second_layer: choice(true,false)
  model.max_weight: tag(log,interval(1,30))
