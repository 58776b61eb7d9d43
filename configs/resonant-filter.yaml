# A shallow grating on a guiding film is a mirror in one narrow band: a guided-mode resonance.
#   metadesign scan configs/resonant-filter.yaml --vary incident.wavelength=640:665:0.25
incident: {wavelength: 651.5 nm, polarization: TM, angle: 180 deg}    # from the air, with E along the ridges

substrate:
  material: {n: 1.45}
  films:
    - {material: {n: 2.0}, thickness: 150 nm}

period: 380 nm

meta_atoms:
  - shape: {kind: ridge, linewidth: 200 nm, thickness: 50 nm}
    material: {n: 2.0}

solver: {tolerance: 1e-4}
