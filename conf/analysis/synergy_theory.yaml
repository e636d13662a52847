# Noise synergy in model populations.
name: synergy_theory
signal_correlation: 0.25  # of the binary and the Gaussian pair
snrs: [2, 0.5]            # of the Gaussian pair: signal over noise variance

# The lattice. Lengths are in cells.
lattice_snr: 2
signal_length: 2
noise_length: 2
noise_correlation: 0.4  # of neighbours
