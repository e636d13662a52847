# 177 salamander cells under 20 minutes of binary checkerboard, 200 × 150 pixels (Liu et al. 2017).
# A 0.3 MB download. The files give no timing or scale, so 30 Hz and 30 µm pixels are assumed.
name: salamander_checkerboard
cells: null        # the ids to keep, from 0 to 176; null: all
duration: null     # seconds from the start; null: all 1200
crop: null         # [top, bottom, left, right], in pixels
crop_margin: null  # or crop to this many pixels around the receptive fields
downsample: 1      # average over squares of this many pixels a side
