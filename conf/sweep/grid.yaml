# Every combination of the values on the command line. This is what -m does by default.
model: null      # the model, unless the command names one
metric: null     # null: the model's own validation metric
direction: null  # maximize or minimize; null: minimize a cost or an error, and maximize the rest
trials: null     # a count makes it an Optuna search. null: 20 if there is an interval, else a grid
space: {}        # key: values, as on the command line. A key given there overrides this
