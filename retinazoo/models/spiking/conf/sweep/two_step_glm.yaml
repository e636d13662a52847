# The same penalties as for glm.
defaults:
  - glm
  - _self_

model: two_step_glm
