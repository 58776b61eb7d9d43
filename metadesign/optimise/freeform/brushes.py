"""Binary patterns that keep the limits: all solid is a union of dabs of one round brush, and all void of another.

A *dab* is a brush at one place, and is numbered by its pixel. Patterns are flat here, and periodic.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.freeform.pixel_grid import SOLID, VOID, PixelGrid
from metadesign.runtime.jit import compiled, inlined

_UNSET = 2


class Brushes:
    def __init__(self, grid: PixelGrid) -> None:
        self._images = grid.images
        rows, columns = np.unravel_index(np.arange(self._images.shape[1]), grid.shape)

        def table(offsets: Array) -> Array:
            places = rows[:, None] + offsets[:, 0], columns[:, None] + offsets[:, 1]
            return np.ravel_multi_index(places, grid.shape, mode="wrap").astype(np.int32)

        # For each colour: the pixels under each dab, and the dabs over each pixel.
        self._under = table(grid.brush(VOID)), table(grid.brush(SOLID))
        self._over = table(-grid.brush(VOID)), table(-grid.brush(SOLID))

    def painted(self, wishes: Array) -> Array:
        """The pattern that is solid about where the `wishes` are positive. Their sizes say how much each matters.

        This is the generator of Schubert et al. (ACS Photonics 9, 2327). A pattern that keeps the limits comes back.
        """
        wrongs = np.maximum(np.array([wishes, -wishes]), 0)  # of giving each pixel each colour
        costs = [own[under].sum(axis=1) for own, under in zip(wrongs, self._under, strict=True)]
        return _paint(np.argsort(np.concatenate(costs), kind="stable"), wrongs, self._under, self._over, self._images)

    def changed(self, pattern: Array, slopes: Array, most: int, barred: Array) -> Array:
        """The pattern after up to `most` further dabs that lower Σ slopes · pixels, and that keep the limits.

        No dab changes a `barred` pixel.
        """
        gains = []
        for colour, under in enumerate(self._under):
            of_pixels = np.where(barred, -np.inf, slopes if colour == VOID else -slopes)
            changes = (pattern != colour)[under]
            counts = changes.sum(axis=1)
            # A dab's own second-order loss grows with its pixels, so small ones come sooner.
            gains.append(np.where(changes, of_pixels[under], 0).sum(axis=1) / np.maximum(counts, 1) ** 0.5)
            gains[-1][counts > max(1, np.sqrt(2 * under.shape[1]))] = 0  # it would move a wall by more than a pixel
        all_gains = np.concatenate(gains)
        order = np.argsort(-all_gains, kind="stable")[: np.sum(all_gains > 0)]
        return _dab(pattern.copy(), order, most, self._under, self._over, self._images)


@compiled
def _paint(order: Array, wrongs: Array, under: tuple, over: tuple, images: Array) -> Array:
    """Takes the dabs in that order, unless one would cover the other colour. After each, every pixel that the other
    colour can no longer reach gets a dab of this one. So no pixel is ever left that neither colour can reach.
    """
    count = wrongs.shape[1]
    pattern = np.full(count, _UNSET, np.int8)
    is_open = np.ones((2, count), np.bool_)
    reaching = np.empty((2, count), np.int32)  # how many open dabs cover each pixel
    reaching[0] = under[0].shape[1]
    reaching[1] = under[1].shape[1]
    stranded = np.empty(count, np.int32)
    for number in order:
        colour, dab = divmod(number, count)
        other = 1 - colour
        waiting = 0
        while is_open[colour, dab]:
            for symmetry in images:
                for own in under[colour][dab]:
                    pixel = symmetry[own]
                    if pattern[pixel] != _UNSET:
                        continue
                    pattern[pixel] = colour
                    for closed in over[other][pixel]:
                        if is_open[other, closed]:
                            is_open[other, closed] = False
                            for near in under[other][closed]:
                                reaching[other, near] -= 1
                                if reaching[other, near] == 0:
                                    stranded[waiting] = near
                                    waiting += 1
            while waiting and pattern[stranded[waiting - 1]] != _UNSET:
                waiting -= 1
            if not waiting:
                break
            dab = _cheapest(
                over[colour][stranded[waiting - 1]], is_open[colour], under[colour], pattern, wrongs[colour]
            )
    return pattern


@inlined
def _cheapest(dabs: Array, is_open: Array, under: Array, pattern: Array, wrongs: Array) -> int:
    """The open one of the `dabs` that does the least wrong to the pixels that are still unset."""
    best = dabs[0]
    least = np.inf
    for dab in dabs:
        if is_open[dab]:
            cost = 0.0
            for pixel in under[dab]:
                cost += wrongs[pixel] if pattern[pixel] == _UNSET else 0.0
            if cost < least:
                best = dab
                least = cost
    return best


@compiled
def _dab(pattern: Array, order: Array, most: int, under: tuple, over: tuple, images: Array) -> Array:
    """Tries the dabs in that order. None may strand a pixel of the other colour, or meet an earlier one."""
    count = len(pattern)
    is_touched = np.zeros(count, np.bool_)
    flipped = np.empty(len(images) * max(under[0].shape[1], under[1].shape[1]), np.int32)
    for number in order:
        colour, dab = divmod(number, count)
        flips = 0
        is_allowed = True
        for own in under[colour][dab]:
            is_allowed &= not is_touched[own]
        for symmetry in images:
            for own in under[colour][dab]:
                if is_allowed and pattern[symmetry[own]] != colour:
                    pattern[symmetry[own]] = colour
                    flipped[flips] = symmetry[own]
                    flips += 1
        is_allowed = flips > 0 and _is_covered(
            pattern, 1 - colour, flipped[:flips], under[1 - colour], over[1 - colour]
        )
        for pixel in flipped[:flips]:
            is_touched[pixel] = is_allowed
            pattern[pixel] = colour if is_allowed else 1 - colour
        most -= is_allowed
        if most == 0:
            break
    return pattern


@inlined
def _is_covered(pattern: Array, colour: int, lost: Array, under: Array, over: Array) -> bool:
    """Whether all pixels of that colour near the `lost` ones still lie in a whole dab of it."""
    seen = set(lost)
    for pixel in lost:
        for broken in over[pixel]:
            for near in under[broken]:
                if pattern[near] == colour and near not in seen:
                    seen.add(near)
                    if not _lies_in_dab(pattern, colour, over[near], under):
                        return False
    return True


@inlined
def _lies_in_dab(pattern: Array, colour: int, dabs: Array, under: Array) -> bool:
    for dab in dabs:
        for pixel in under[dab]:
            if pattern[pixel] != colour:
                break
        else:
            return True
    return False
