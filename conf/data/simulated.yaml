# A spike model's responses to the stimuli of the data that it was trained on.
name: simulated
checkpoint: null  # a pretrained model's name, a run folder or a model folder
repeats: null     # of each repeated stimulus; null: as many as that data has
seed: 0
