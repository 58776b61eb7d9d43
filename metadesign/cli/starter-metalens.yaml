# A small metalens of round titania pillars on glass, in three dimensions. It takes about a minute. Then:
#   metadesign validate metadesign.yaml --plot scene.png
#   metadesign optimize metadesign.yaml --out runs/first
#   metadesign export runs/first --to mask.gds
# (x, y) is the wafer and z the optical axis. Lengths take nm, um, mm, m or lambda; a bare number is nm.
dimensions: 3

incident:
  wavelength: 532 nm          # in vacuum
  polarization: x             # or y, s, p, left, right, or a Jones vector [p, s]
  angle: 0 deg                # out of the glass, along +z; add `from: background` to come from the air
  aperture: 4 um              # only the lens is lit, so the shares of the power add up to 1

substrate:
  material: SiO2              # see `metadesign materials`; or {n: 1.46}, {n: 2, k: 0.1}, {file: glass.csv}

meta_atoms:
  - shape: {kind: circle, radius: 70 nm}    # or ellipse, square, rounded_rectangle, cross, ring, spline
    thickness: 600 nm         # along z
    sidewall: 90 deg          # inside the pillar, at its base; less makes it taper
    material: TiO2
    grid: {pitch: 250 nm, diameter: 4 um}   # also `kind: hexagonal`, or `size: [nx, ny]`
    free: [radius]

symmetry: quadrants           # mirrors in x = 0 and y = 0, which make the solve three times as fast

constraints:
  min_gap: 50 nm
  min_feature: 50 nm

target:
  kind: foci
  points: [[0, 0, 2.6 um]]    # 2 µm above the pillars' tops

cost: {kind: point_intensity}

optimizer:
  method: global              # starts from a library of periodic cells; lbfgs only descends from the pillars above
  starts: 4
  max_iterations: 20

solver: {tolerance: 3e-3}     # the relative error of fields, from 1e-2 to 1e-5
