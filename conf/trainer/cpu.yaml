accelerator: cpu
precision: 32   # or 64
devices: 1      # processes that share each batch, on this machine
threads: null   # null: all cores
progress: true  # false: print nothing while it runs
