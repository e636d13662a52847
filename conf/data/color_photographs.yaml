# Those of scikit-image's photographs that are in colour.
name: photographs
photographs: [astronaut, chelsea, coffee, rocket]
