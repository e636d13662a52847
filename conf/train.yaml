defaults:
  - _self_
  - data: mosaic
  - model: deep_glm
  - trainer: cpu
  - experiment: null
  - sweep: null
  - callbacks: null
  - logger: null

seed: 0
output_dir: null  # null: a new folder under runs/
overwrite: false  # true: replace the run that output_dir already holds
figures: true     # false: a report without figures, which saves some seconds
resume: null      # a run folder, to continue where it stopped
config_dir: null  # a folder of your own configs, laid out as this one is
config_name: null # a file in config_dir, without .yaml, to use in place of this one
imports: []       # modules or .py files of your own, which hold encoders or callbacks
init: null        # a trained model to start from. Its settings and data become the defaults
freeze_encoder: false  # true: keep the convolutional encoder of init, and fit a readout
