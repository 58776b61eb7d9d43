# A small lens of titania ridges on glass. It takes under a minute. Change it as you like, then:
#   metadesign validate metadesign.yaml --plot scene.png
#   metadesign optimize metadesign.yaml --out runs/first
#   metadesign export runs/first --view mask --length 50um --to mask.gds
# Lengths take nm, um, mm, m or lambda, and angles deg or rad. A bare number is nm or degrees.

incident:
  wavelength: 633 nm          # in vacuum
  polarization: TM            # TM, s or Ez: E along the ridges. TE, p or Hz: E across them
                              # (papers on gratings swap the names TE and TM)
  angle: 0 deg                # out of the glass, along +x; 180 comes from the air
  aperture: 8.4 um            # only the lens is lit, so the shares of the power add up to 1

substrate:
  material: SiO2              # see `metadesign materials`; or {n: 1.46}, {n: 2, k: 0.1}, {file: glass.csv}
  x: 0                        # its face; the glass fills all smaller x

meta_atoms:
  - shape: {kind: ridge, linewidth: 110 nm, thickness: 650 nm}    # also sidewall: 88 deg, radius: 5 nm
    material: TiO2
    count: 30
    pitch: 280 nm             # along y, centred on y = 0
    free: [linewidth, y]

symmetry: mirror              # in y = 0

constraints:
  min_gap: 60 nm
  min_feature: 60 nm
  region: {y: [-4.2 um, 4.2 um]}

exit_plane: {x: 1 um, y: [-4.2 um, 4.2 um]}    # where the cost is measured

target:
  kind: foci                  # or plane_wave (with angle), or file (with path)
  points: [[9 um, 0]]

cost: {kind: overlap}         # rewards both the right shape of wave and transmitted power

optimizer:
  method: global              # starts from a library of periodic cells; lbfgs only descends from the ridges above
  starts: 2
  max_iterations: 30

solver: {tolerance: 1e-3}     # the relative error of fields, from 1e-2 to 1e-8
