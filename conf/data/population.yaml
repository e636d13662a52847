# Repeats of a simulated binary population, in 20 ms bins. The stimulus is not kept.
name: population
cells: 65
bins: 1000
repeats: 100
signal: 1.5        # the SD of the log odds that the stimulus sets
shared_noise: 0.7  # the SD of the noise that neighbours share. With both at 0, cells are independent
seed: 0
