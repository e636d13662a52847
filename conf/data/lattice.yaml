# Repeats of 12 simulated GLM cells under a Gaussian field, in 15 ms bins. The stimulus is not kept.
name: lattice
stimulus_correlation: 0.1  # c0: between pixels, before it falls with distance
coupling: 2.0              # J0: between neighbours. The rates stay the same whatever it is
duration: 3.0              # seconds
repeats: 1000
seed: 0
