# Table 3.1 of Mahuas (2024): joint against two-step inference, exchanged couplings, and a CNN.
# `model` is the CNN row. The exchange rows need both stimuli of data=mosaic.
defaults:
  - /model@joint: glm
  - /model@two_step: two_step_glm
  - _self_

name: two_step_table
joint: {encoder: {auto: null}}  # the plain linear filter, as in the thesis
two_step: {encoder: {auto: null}}
