defaults:
  - _self_
  - data: null  # null: the data that the model was trained on, or the analysis's default
  - trainer: cpu
  - analysis: null  # null: score the model, as its own run did
  - logger: null

checkpoint: null  # a pretrained model's name, a run folder or a model folder
seed: null        # null: the seed of the model's own run, which reproduces its metrics; or else 0
output_dir: null  # null: a new folder under runs/
overwrite: false  # true: replace the run that output_dir already holds
figures: true     # false: a report without figures, which saves some seconds
config_dir: null  # a folder of your own configs, laid out as this one is
config_name: null # a file in config_dir, without .yaml, to use in place of this one
imports: []       # modules or .py files of your own, which hold encoders or callbacks
