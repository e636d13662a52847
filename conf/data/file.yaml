# Your own recording. `retinazoo inspect FILE` tells which of these it needs. Times are in seconds.
name: file
path: null      # a file; a Phy folder; or a folder with a file for each cell
spikes: null    # the variable, or the column of times; null: spikes, or the only one
axes: null      # of that variable, from trial, time, cell and stimulus. For `spikes`: [trial,time,cell]
bin_size: null  # null: the file's bin_size
cells: null     # the ids to keep; null: all

# Spike times
time_unit: null      # s, ms or samples
sampling_rate: null  # Hz, for samples
unit_column: null    # a variable; or in a table, a name or a number from 1. null: unit, cell or cluster
sheet: null          # in a workbook
groups: [good]       # the Phy labels to keep; []: all
intervals: null      # the NWB table of trials; null: trials, if it is there
test_names: []       # the stimuli to test on, in open-retina's layout

# Timing. Each of onsets, trial_stimuli and frame_times names a variable; NAME:1 is its row 1.
events_path: null     # a second file or table that holds those variables
event_unit: null      # null: as a table's header says, or else time_unit
onsets: null          # when each trial starts
trial_duration: null  # null: the stimulus's, or the least time between onsets
trial_stimuli: null   # which stimulus each trial shows, if they alternate
frame_times: null     # when each frame came on

# The stimulus
stimulus: null        # the variable that holds it; null: stimulus, if it is there
stimulus_path: null   # or an array file, a video, or a folder of images
frame_duration: null  # null: the file's frame_duration
frame_shape: null     # [height, width], and the type of number, for files with no header
frame_dtype: null
channel: null         # of a colour stimulus
flash: null           # each image is shown for this long, from the start of its trial
background: null      # and then this value
crop: null            # [top, bottom, left, right], in pixels
crop_margin: null     # or crop to this many pixels around the receptive fields
downsample: 1         # average over squares of this many pixels a side
