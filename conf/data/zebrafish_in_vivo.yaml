# The same opsins, with the cone tuning that Yoshimatsu et al. (2021) measured as the target.
defaults:
  - zebrafish
  - _self_

name: zebrafish_in_vivo
