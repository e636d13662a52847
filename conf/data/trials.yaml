# Your own perturbation trials: a file, a controller's folder, or a run of analysis=closed_loop.
name: trials
path: null
