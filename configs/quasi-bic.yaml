# Two ellipses that lean apart turn a bound state in the continuum into a narrow line. Its Q goes as 1 / sin² of the tilt.
#   metadesign resonances configs/quasi-bic.yaml --between 825:870
#   metadesign scan configs/quasi-bic.yaml --vary incident.wavelength=825:870:1
dimensions: 3
incident: {wavelength: 850 nm, polarization: x}
substrate: {material: {n: 1.45}}
period: [520 nm, 320 nm]
meta_atoms:
  - shape: {kind: ellipse, width: 130 nm, height: 240 nm}
    thickness: 200 nm
    material: {n: 4.0}
    grid: {pitch: 260 nm, size: [2, 1]}
    theta: [12, -12]
solver: {tolerance: 1e-2}     # enough to draw a spectrum; a line's flanks magnify every error
