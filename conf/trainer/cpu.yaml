accelerator: cpu
precision: 32   # or 64, bf16-mixed or 16-mixed
devices: 1      # processes that share each batch, on each machine
num_nodes: null # the machines on which srun starts them; null: this one, or as torchrun says
threads: null   # null: all cores
progress: true  # false: print nothing while it runs
