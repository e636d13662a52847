# Your own PNG, JPEG or TIFF images, or Kyoto's calibrated osLMS*.mat, in and under a folder.
name: images
path: null
encoding: srgb  # or linear, if pixel values are proportional to intensity
