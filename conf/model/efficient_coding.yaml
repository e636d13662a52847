# Noisy rectifying neurons, optimised for grey scenes.
defaults:
  - _self_
  - override /data@_global_.data: photographs

name: efficient_coding
size: 12                 # pixels along each side of a patch
color: false             # true: L, M and S channels
latencies: 1             # successive frames that a neuron sees
neurons_per_cone: 0.444  # a cone is a pixel of the patch, whatever its channels and latencies
neurons: null            # a count, to use instead of neurons_per_cone
kernel: dog              # a difference of Gaussians; or free
objective: information   # or reconstruction
input_noise: 0.2         # SD, where the inputs have an SD of 1
output_noise: 2.0        # SD, in the units of mean_rate
mean_rate: 1.0           # of every neuron
lm_gain: 1.0             # with colour, multiplies L - M in the inputs

training:
  steps: 2000
  learning_rate: 0.05
  batch_size: 256      # patches that set the mean rates, or the reconstruction error
  logdet_samples: 16   # how many of them the log-determinant is taken on
