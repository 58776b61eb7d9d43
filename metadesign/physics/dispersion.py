"""The roots of a stack's dispersion relation: the propagation constants β of its modes. Lengths are in 1/k.

A mode is a zero of the Wronskian W(β) of the two solutions that only leave downwards and upwards. The bound modes of a
lossless dielectric stack are counted by Sturm's theorem and found by bisection, so none can be missed. Lossy modes,
leaky modes and plasmons are complex roots, and are found by Aberth's iteration from estimates.
"""

from dataclasses import replace

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.modes import Modes, Strip
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, travels, wronskian

# The largest -Im β / Re β of a mode that counts as guided.
_MOST_ABSORBED = 0.2  # a bound mode with more loss dies within its own wavelength
_MOST_LEAKY = 1e-3  # a leaky mode with more loss is rather an echo between two faces
# Closer than this to its light line, relatively, β cannot be told from it in double precision. The tail of such a mode
# is a million wavelengths long, so a scatterer sends no power into it.
_LEAST_BINDING = 1e-14
_BISECTIONS = 60  # more than the 53 bits of a double
_MOST_ITERATIONS = 80  # at a double root each step gains only a factor of 3
_CONVERGED = 1e-13  # the relative size of a Newton step that ends the iteration


class ContinuedStack(Stack):
    """A stack whose rates are continued analytically from the real axis to the leaky modes.

    Below a half-space's light line, the wave in it travels away, even though it then grows with the distance.
    """

    def rates(self, beta: Array) -> Array:
        rates = super().rates(beta)
        for layer in (0, -1):
            leaks = travels(self.k[layer]) & (beta.real < self.k[layer].real)
            rates[layer] = np.where(leaks & (rates[layer].imag < 0), -rates[layer], rates[layer])
        return rates


class TunnellingSolution(Outgoing):
    """An outgoing solution that keeps the decaying wave in a thick barrier, however small it gets.

    Carried by cosh and sinh, that wave is rounded away beside the growing one. The coupling of two guides across the
    barrier would then be known only to the square root of the rounding error.
    """

    def _carry(self, layer: int, x: Array) -> tuple[Array, Array, Array]:
        """Carries the growing and the decaying wave apart, wherever the way is longer than one e-fold."""
        value, flux, log_scale = super()._carry(layer, x)
        if layer == self._outer:
            return value, flux, log_scale
        start, (first_value, first_flux, _) = self._starts[layer]
        exponent = self._rates[layer] * (self._side * (start - x)[:, None])
        is_thick = exponent.real > 1
        admittance = -self._side * self._stack.weights[layer] * np.where(is_thick, self._rates[layer], 1)
        growing = (first_value + first_flux / admittance) / 2
        decaying = (first_value - first_flux / admittance) / 2
        # An exact zero is an accident of rounding, and would leave nothing once the other wave has underflowed.
        growing = np.where(growing == 0, 1e-20 * decaying, growing)
        decaying = decaying * np.exp(-2 * exponent)
        value = np.where(is_thick, growing + decaying, value)
        flux = np.where(is_thick, admittance * (growing - decaying), flux)
        return value, flux, log_scale


def propagation_constants(stack: ContinuedStack) -> Array:
    """Finds β of every guided mode, with Im β ≤ 0. A double root is listed twice."""
    is_plasmonic = bool(np.any(stack.weights.real <= 0))  # Sturm needs a positive p
    lossless = replace(stack, permittivities=tuple(complex(value.real) for value in stack.permittivities))
    bound = np.zeros(0) if is_plasmonic else _bound_roots(lossless)
    light_lines = _light_lines(stack)
    if is_plasmonic or not stack.lossless:
        return _guided_only(_aberth(stack, np.concatenate([bound, _estimates(stack)])), light_lines)
    if light_lines.min() == light_lines.max():
        return bound + 0j
    estimates = _estimates(stack)
    roots = _aberth(stack, estimates[estimates.real < light_lines.max()])
    leaky = roots[roots.real < light_lines.max() * (1 - _LEAST_BINDING)]
    return np.concatenate([bound, _guided_only(leaky, light_lines)])


def clearances(stack: Stack, beta: Array) -> Array:
    """Returns the distance from each β to the nearest other one, or to a half-space's branch point if that is less."""
    distances = np.abs(beta[:, None] - np.concatenate([beta, stack.k[[0, -1]]]))
    np.fill_diagonal(distances, np.inf)
    return distances.min(axis=1)


def _light_lines(stack: Stack) -> Array:
    """Returns the wavenumbers of the half-spaces in which light travels, or a single zero if there is none."""
    wavenumbers = stack.k[[0, -1]]
    return wavenumbers.real[travels(wavenumbers)] if travels(wavenumbers).any() else np.zeros(1)


def _guided_only(roots: Array, light_lines: Array) -> Array:
    """Keeps the roots that are bound to at least one side, and travel far enough to count as guided."""
    most_loss = np.where(roots.real > light_lines.max(), _MOST_ABSORBED, _MOST_LEAKY)
    is_bound = roots.real > light_lines.min() * (1 + _LEAST_BINDING)
    roots = roots[is_bound & (np.abs(roots.imag) < most_loss * roots.real)]
    return roots.real - 1j * np.abs(roots.imag)


def _bound_roots(stack: Stack) -> Array:
    """Finds the real β of all bound modes of a stack with real ε and positive p, from the highest down."""
    permittivities = np.real(stack.permittivities)
    cladding = max(permittivities[0], permittivities[-1], _LEAST_BINDING)
    if permittivities.max() <= cladding:
        return np.zeros(0)
    cut_off = np.sqrt(cladding) * (1 + _LEAST_BINDING)
    phase_at_cut_off = _excess_phase(stack, np.array([cut_off]))[0]
    wanted_phases = np.arange(0, phase_at_cut_off, np.pi)
    low = np.full(len(wanted_phases), cut_off)
    high = np.full(len(wanted_phases), np.sqrt(permittivities.max()))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below_root = _excess_phase(stack, middle) > wanted_phases
        low = np.where(is_below_root, middle, low)
        high = np.where(is_below_root, high, middle)
    return high


def _excess_phase(stack: Stack, beta: Array) -> Array:
    """Returns a phase that falls as the real β rises, and equals nπ at the mode with n zeros.

    It is Prüfer's angle θ, with tan θ = u / (p u'), of the solution that decays downwards. It is taken at the last
    face, less the angle of a solution that decays upwards.
    """
    squares = beta**2 - np.real(stack.permittivities)[:, None]
    rates = np.sqrt(np.maximum(np.abs(squares), 1e-16))  # a rate of exactly zero has no angle of its own
    admittances = stack.weights.real[:, None] * rates
    angle = np.arctan2(1, admittances[0])
    for layer, thickness in enumerate(stack.thicknesses, 1):
        # With tan ψ = p |γ| tan θ, a travelling wave turns ψ evenly, and an evanescent one draws it towards π/4.
        local = _scale_tangent(angle, admittances[layer])
        phase = rates[layer] * thickness
        travelled = local + phase
        tunnelled = np.pi / 4 + _scale_tangent(local - np.pi / 4, np.exp(-2 * phase))
        local = np.where(squares[layer] < 0, travelled, tunnelled)
        angle = _scale_tangent(local, 1 / admittances[layer])
    return angle - np.arctan2(1, -admittances[-1])


def _scale_tangent(angle: Array, factor: Array) -> Array:
    """Returns the angle whose tangent is `factor` times as large, with the same number of half turns."""
    half_turns = np.pi * np.round(angle / np.pi)
    rest = angle - half_turns
    return half_turns + np.arctan2(factor * np.sin(rest), np.cos(rest))


def _estimates(stack: Stack) -> Array:
    """Returns starts for Aberth's iteration: one near each guided mode, and some false ones.

    Spectral elements give most. They mix a mode near its cut-off with the false modes of their matched layers, so
    further starts stand on both sides of each light line.
    """
    plain = Stack(stack.faces, stack.permittivities, stack.polarization)
    strip = Strip(stack.faces[0], stack.faces[-1] + 1e-3, nearest=2.0, farthest=2.0**12)
    beta = -1j * Modes(plain, strip, error=1e-6).rates
    light_lines = _light_lines(stack)
    is_likely = (beta.real > 0.98 * light_lines.min()) & (np.abs(beta.imag) < _MOST_ABSORBED * beta.real)
    offsets = np.geomspace(1e-9, 1e-3, 4)
    beside_light_lines = np.outer(np.unique(light_lines[light_lines > 0]), 1 + np.concatenate([offsets, -offsets]))
    return np.concatenate([beta[is_likely], beside_light_lines.ravel()])


def _aberth(stack: Stack, starts: Array) -> Array:
    """Returns the roots of the Wronskian that Aberth's iteration reaches. A start that does not converge is dropped.

    This is Newton's method with each iterate repelled by all the others, so no two end on one simple root.
    """
    beta = starts.astype(complex)
    settled = np.zeros(len(beta), bool)
    with np.errstate(all="ignore"):  # false starts may run off to infinity
        for _ in range(_MOST_ITERATIONS):
            moving = np.flatnonzero(~settled)
            if len(moving) == 0:
                break
            newton = _newton_steps(stack, beta[moving], clearances(stack, beta)[moving])
            separations = beta[moving, None] - beta
            repulsion = np.sum(1 / np.where(separations == 0, np.inf, separations), axis=1)
            beta[moving] = _stepped(stack, beta[moving], newton / (1 - newton * repulsion))
            settled[moving] = np.abs(newton) < _CONVERGED * np.abs(beta[moving])
            alive = np.isfinite(beta) & (beta.real > 0)
            beta = beta[alive]
            settled = settled[alive]
    return beta[settled]


def _newton_steps(stack: Stack, beta: Array, clearance: Array) -> Array:
    """Returns W / W', with the derivative from Cauchy's integral on a small circle within the `clearance`."""
    radius = np.clip(1e-1 * clearance, 10 * np.spacing(np.abs(beta)), 1e-5)
    circle = np.array([1, 1j, -1, -1j])[:, None] * radius
    samples = np.vstack([beta, beta + circle])
    down = TunnellingSolution(stack, samples.ravel(), DOWN)
    up = TunnellingSolution(stack, samples.ravel(), UP)
    face = stack.faces[-1]
    log_scales = (down.state(face)[2] + up.state(face)[2]).reshape(samples.shape)
    values = wronskian(down, up, face).reshape(samples.shape) * np.exp(log_scales - log_scales[0])
    return values[0] / np.mean(values[1:] / circle, axis=0)


def _stepped(stack: Stack, beta: Array, step: Array) -> Array:
    """Returns β - step, with the step taken in γ = √(β² - ε) of the half-space whose light line is the nearer.

    The Wronskian has a branch point there as a function of β, but is smooth as a function of γ.
    """
    lower, upper = stack.k[[0, -1]]
    k = np.where(np.abs(beta - lower) < np.abs(beta - upper), lower, upper)
    rate_squared = (beta - k) * (beta + k)
    change_of_square = beta * step * (beta * step / rate_squared - 2)
    return beta + change_of_square / (beta + np.sqrt(beta**2 + change_of_square))
