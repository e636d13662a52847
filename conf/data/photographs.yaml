# The photographs that ship with scikit-image. Needs no download.
name: photographs
photographs: [astronaut, camera, chelsea, coffee, grass, gravel]  # also: brick, rocket
