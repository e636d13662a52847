# How a checkpoint is shown the bar, which moves along the longer axis of its frames.
pixel_size: 20  # µm
bar_width: 115  # µm
bar: 1          # in the units of its stimulus
background: 0
