"""The T-matrix of any etched atom, or of a stack of them, by finite elements. Such a scatterer is a *body*.

The body stands alone in the bare stack, inside a cylinder that is a little wider. The field u that it scatters solves

    ∫ curl u · curl v - ε u·v dV - ∮ v · Y u dA = ∫ Δε B·v dV     for all v,

where B is the field that arrives, Δε the contrast, and Y the exact admittance of the cylinder's wall (`rim`). Then
T = ∫ Δε B·(B + u) dV, which errs by the square of the error of u.

The elements are Nédélec's, on prisms: a *patch* of the body's *plan*, times a *tier* of its own column. The plan
changes shape with the height, so that its lines follow every sloped or rounded wall. A round body's plan is one radius
(`radial`), and any other's is a mesh (`meshed`).
"""
