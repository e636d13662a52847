# Your own .npy, HDF5 or video files: one file, or those in and under a folder.
name: movies
path: null
encoding: srgb   # or linear, if pixel values are proportional to intensity
dataset: null    # the movie's name inside HDF5 files; null: their only array of frames
mask_path: null  # an image or .npy file of the frames' size, non-zero on the scene
ring: null       # [inner, outer]: only pixels this far from the centre are scene
