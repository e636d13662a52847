defaults:
  - _self_
  - data: mosaic
  - model: deep_glm
  - trainer: cpu
  - experiment: null

seed: 0
output_dir: null  # null: a new folder under runs/
overwrite: false  # true: replace the run that output_dir already holds
figures: true     # false: a report without figures, which saves some seconds
resume: null      # a run folder, to continue where it stopped
