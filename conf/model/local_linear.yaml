# Responses to small perturbations of reference trajectories.
defaults:
  - _self_
  - override /data@_global_.data: closed_loop

name: local_linear
pseudo_count: 0.5  # spikes, and silences, added to each bin of the reference PSTH
smoothness: null   # the penalty on a filter's squared differences; null: the best on validation data
validation_fraction: 0.2
test_fraction: 0.2
oscillator: {frequency: 9.4, damping_time: 0.05, deviation: 73}  # the decoder's prior: rad/s, s, µm
decoder_duration: 0.3  # seconds of spikes that the linear decoder reads

theory:  # of efficient coding
  photoreceptor_time: 0.1  # seconds
  input_noise: 3.38        # H, in µm² s
  output_noise: 0.02       # Γ
  output_power: 0.1228     # V over the number of frequencies, 307 / 2500
