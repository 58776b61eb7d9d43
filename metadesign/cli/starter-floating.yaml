# A small lens that takes seconds to design. Change it as you like, then:
#   metadesign validate metadesign.yaml
#   metadesign optimize metadesign.yaml --out runs/first
#   metadesign export runs/first --to lens.gds
# For a lens on glass, which a mask can make: metadesign init --example glass
# Lengths take nm, um, mm, m or lambda, and angles deg or rad. A bare number is nm or degrees.

incident:
  wavelength: 660 nm          # in vacuum; the light travels along +x
  polarization: TE            # TE: E lies in the plane. TM: E lies along z
  angle: 0 deg                # from +x towards +y
  aperture: 6.4 um            # only the lens is lit, so the shares of the power add up to 1

meta_atoms:
  - shape: {kind: rounded_rectangle, width: 800 nm, height: 120 nm, radius: 30 nm}
    # Other kinds: ellipse, circle, polygon, spline
    material: {n: 2.4}        # or {n: 2.4, k: 0.01}, {permittivity: 5.76}, {file: TiO2.yml}
    count: 20
    pitch: 320 nm             # along y, centred on y = 0
    free: [scale_y, y]        # any of theta, scale_x, scale_y, x, y
    bounds:
      scale_y: [0.4, 2.2]
      shift_y: [-150 nm, 150 nm]

constraints:
  min_gap: 50 nm              # between outlines
  min_feature: 50 nm          # the least width of an atom

exit_plane: {x: 1 um, y: [-3.2 um, 3.2 um]}    # where the cost is measured

target:
  kind: foci                  # or plane_wave (with angle), or file (with path)
  points: [[6 um, 0]]

cost: {kind: overlap}         # rewards both the right shape of wave and transmitted power

optimizer:
  method: lbfgs               # global searches more widely
  max_iterations: 30

solver: {tolerance: 1e-4}     # the relative error of fields, from 1e-2 to 1e-8
