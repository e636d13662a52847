# Simulated spectra of a shallow stream, whose principal components are the targets.
name: underwater
count: 2000              # spectra
depth: 2.0               # the longest path through water, in metres
organic_absorption: 0.1  # by dissolved matter at 440 nm, per metre
components: 3            # how many are targets, for the first cones in order
zscore: none             # or spectrum (each by its own mean and SD), or wavelength
range: [350, 650]        # nm
step: 10                 # nm
seed: 0
