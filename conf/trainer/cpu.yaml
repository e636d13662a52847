accelerator: cpu
precision: 32   # or 64
threads: null   # null: all cores
progress: true  # false: print nothing while it runs
