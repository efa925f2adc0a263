"""Solve many small ridge regressions at once, one line in each vector lane."""

import numpy as np

from .compiling import Arrays, kernel
from .simd import add, divide, fma, lanes, load, multiply, read, splat, store, subtract, write

# A line whose cells leave a direction undetermined, under a ridge lost in rounding,
# is solved again with its ridge this much larger, until the prior takes over.
RIDGE_GROWTH = 30.0
MAX_RETRIES = 40


@kernel
def solve_lines(equations: np.ndarray, ridge: np.ndarray, min_pivot: float, out: Arrays) -> None:
    """Minimise ``energy(z) + strength * (z - m)' ridge (z - m)`` for every line.

    ``means`` holds ``m`` on entry and the minimiser on return, ``minima`` the minimum.
    ``inverses``, unless it has no columns, gets the packed inverse of
    ``gram + strength * ridge``. ``strengths`` is raised where a pivot of the LDL'
    factorisation falls under ``min_pivot`` of its diagonal entry. ``scratch``
    holds ``3 * (size + 2) ** 2`` vectors.
    """
    scratch, strengths, means, inverses, minima = out
    n_lines, size = means.shape
    step, zero, one = lanes(scratch), splat(scratch, 0), splat(scratch, 1)
    stride = (size + 1) * step
    packed = (size + 1) * (size + 2) // 2
    lower = packed * step  # the unit triangle L, as a square
    inverse = lower + (size + 1) * stride
    centre = inverse + size * stride
    pulled, pivots, scaled = centre + stride, centre + 2 * stride, centre + 3 * stride
    margins, strength = centre + 4 * stride, centre + 5 * stride
    for first in range(0, n_lines, step):
        used = min(step, n_lines - first)
        for lane in range(step):
            line = first + min(lane, used - 1)
            for at in range(packed):
                write(scratch, at * step + lane, read(equations, line * equations.shape[1] + at))
            for a in range(size):
                write(scratch, centre + a * step + lane, read(means, line * size + a))
            write(scratch, strength + lane, read(strengths, line))

        # Move the origin to the prior mean, so that a huge ridge multiplies no data.
        last = (packed - size - 1) * step
        energy = load(scratch, last + size * step)
        for a in range(size):
            pull = zero
            for b in range(size):
                at = a * (a + 1) // 2 + b if b <= a else b * (b + 1) // 2 + a
                pull = fma(load(scratch, at * step), load(scratch, centre + b * step), pull)
            right = load(scratch, last + a * step)
            moved = subtract(right, pull)
            store(scratch, last + a * step, moved)
            energy = subtract(energy, multiply(add(right, moved), load(scratch, centre + a * step)))
        store(scratch, last + size * step, energy)

        for _ in range(MAX_RETRIES):
            at = 0
            for a in range(size + 1):
                entry = value = zero
                for b in range(a + 1):
                    entry = load(scratch, at * step)
                    if a < size:
                        entry = fma(splat(scratch, read(ridge, at)), load(scratch, strength), entry)
                    value, row = zero, lower + b * stride
                    for c in range(b):
                        unit = load(scratch, row + c * step)
                        value = fma(load(scratch, scaled + c * step), unit, value)
                    value = subtract(entry, value)
                    store(scratch, scaled + b * step, value)
                    if b < a:
                        unit = multiply(value, load(scratch, pivots + b * step))
                        store(scratch, lower + a * stride + b * step, unit)
                    at += 1
                store(scratch, pivots + a * step, divide(one, value))
                store(scratch, margins + a * step, divide(value, entry))
            sound = True
            for lane in range(step):
                for a in range(size):
                    if not read(scratch, margins + a * step + lane) > min_pivot:
                        at = strength + lane
                        write(scratch, at, read(scratch, at) * RIDGE_GROWTH)
                        sound = False
                        break
            if sound:
                break

        for a in range(size - 1, -1, -1):
            value = zero
            for b in range(a + 1, size):
                unit = load(scratch, lower + b * stride + a * step)
                value = fma(unit, load(scratch, pulled + b * step), value)
            value = subtract(load(scratch, lower + size * stride + a * step), value)
            store(scratch, pulled + a * step, value)
            if inverses.shape[1] == 0:
                continue
            diagonal = load(scratch, pivots + a * step)
            for b in range(a + 1, size):
                value, row = zero, inverse + b * stride
                for c in range(a + 1, size):
                    unit = load(scratch, lower + c * stride + a * step)
                    value = fma(unit, load(scratch, row + c * step), value)
                diagonal = fma(value, load(scratch, lower + b * stride + a * step), diagonal)
                store(scratch, row + a * step, subtract(zero, value))
                store(scratch, inverse + a * stride + b * step, subtract(zero, value))
            store(scratch, inverse + a * stride + a * step, diagonal)

        for lane in range(used):
            line = first + lane
            write(strengths, line, read(scratch, strength + lane))
            write(minima, line, read(scratch, scaled + size * step + lane))
            target = line * inverses.shape[1]
            for a in range(size):
                at = line * size + a
                write(means, at, read(means, at) + read(scratch, pulled + a * step + lane))
                for b in range(a + 1 if inverses.shape[1] else 0):
                    at = inverse + a * stride + b * step + lane
                    write(inverses, target + b, read(scratch, at))
                target += a + 1
