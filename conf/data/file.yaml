# Your own recording, in an .npz file.
name: file
path: null
spikes: spikes             # the variable that holds the counts
axes: [trial, time, cell]  # the order of its axes; trial or cell may be left out
bin_size: null             # seconds; null: the file's bin_size
stimulus: null             # the variable that holds the stimulus; null: stimulus, if it is there
frame_duration: null       # seconds; null: the file's frame_duration
