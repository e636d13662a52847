# The opsins and targets of Ramirez & Dickman (2022), with in vivo tuning for comparison.
name: zebrafish
step: null  # nm between the wavelengths of the fit; null: the targets' own 13
