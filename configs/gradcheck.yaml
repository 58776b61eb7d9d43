# The paper's gradient test. Its three figures come from these options of `metadesign gradcheck`:
#   --scan theta=0:90:5    --scan width=330:660:10    --scan y=-50:50:10
# each with --costs overlap,field_difference,intensity_difference,point_intensity
incident: {wavelength: 660 nm, polarization: TE}
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 660 nm, height: 200 nm, radius: 82.5 nm}
    material: {n: 2.4}
    count: 3
    pitch: 726 nm
    free: [theta, scale_x, scale_y, x, y]
exit_plane: {x: 1320 nm, y: [-1056 nm, 1056 nm]}
target:
  kind: foci
  points: [[37 lambda, 1 lambda]]
cost: {kind: overlap}
