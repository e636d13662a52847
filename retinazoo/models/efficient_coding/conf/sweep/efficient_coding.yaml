# Training alone: sizes and noise set the problem, so their scores do not compare.
# It serves efficient_color and efficient_motion too.
defaults:
  - grid
  - _self_

model: efficient_coding
space:
  model.training.learning_rate: tag(log,interval(0.005,0.2))
  model.training.batch_size: choice(128,256,512)
