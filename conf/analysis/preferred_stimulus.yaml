# The movies that drive a spike model's cells most and least. Times are in seconds.
name: preferred_stimulus
cells: null       # ids; null: all
budget: 3.0       # a movie's norm, in SDs of the training stimulus: the root of its summed squares
range: null       # [low, high] that the screen can show; null: as in the data
steps: 40         # of each search
starts: 2         # the linear field, and then noise
between: null     # two cells or two types to tell apart; null: the two commonest types, or cells
movie_path: null  # a .npy file of (frame, height, width), for local fields; null: the test stimulus
times: null       # in that movie; null: those of each cell's highest, median and lowest drive
shown: 4          # cells in the figures. The table opens to all
