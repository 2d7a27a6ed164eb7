"""The Fourier transform of `LANES` real signals at once, of any even size.

Even and odd samples are taken as the two parts of a complex signal of half the size, which goes through Stockham's
passes. `data` is `(size + 2, LANES)`: samples, or the real and the imaginary row of each bin in turn.
"""

from typing import Any

import numpy as np

from aadstream.compiled.jit import inner
from aadstream.compiled.lanes import load, store, times_i, weigh, zero
from aadstream.signals import Array


def roots_of_unity(size: int) -> Array:
    """`(size, 2)`: their real and imaginary parts, clockwise."""
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64).view(np.float32).reshape(size, 2)


@inner
def _rotate(value: Any, cosine: float, sine: float) -> Any:
    return weigh(value, cosine, cosine) + weigh(times_i(value), sine, sine)


@inner
def _even_pass(source: Array, target: Array, roots: Array, radix: int, done: int) -> None:
    """`done` is the product of the radices so far. Offsets are in rows, so twice those of the complex numbers."""
    apart = len(roots) // radix
    step = 2 * done
    for start in range(0, apart, step):
        once = roots[start]
        twice = roots[2 * start]
        thrice = roots[(radix - 1) * start]
        for read in range(start, start + step, 2):
            write = read + (radix - 1) * start
            a = load(source, read)
            b = load(source, read + apart)
            if radix == 2:
                store(target, write, a + b)
                store(target, write + step, _rotate(a - b, once[0], once[1]))
            else:
                c = load(source, read + 2 * apart)
                d = load(source, read + 3 * apart)
                even_sum = a + c
                odd_sum = b + d
                even_difference = a - c
                odd_difference = times_i(b - d)
                store(target, write, even_sum + odd_sum)
                store(target, write + step, _rotate(even_difference - odd_difference, once[0], once[1]))
                store(target, write + 2 * step, _rotate(even_sum - odd_sum, twice[0], twice[1]))
                store(target, write + 3 * step, _rotate(even_difference + odd_difference, thrice[0], thrice[1]))


@inner
def _odd_pass(source: Array, target: Array, roots: Array, radix: int, done: int) -> None:
    """Its outputs come in mirrored pairs, `low` and `high`."""
    apart = len(roots) // radix
    step = 2 * done
    for start in range(0, apart, step):
        for read in range(start, start + step, 2):
            write = read + (radix - 1) * start
            first = load(source, read)
            for low in range(1, radix // 2 + 1):
                total = first
                even = first
                odd = zero()
                for term in range(1, radix // 2 + 1):
                    a = load(source, read + term * apart)
                    b = load(source, read + (radix - term) * apart)
                    root = low * term % radix * apart
                    cosine, sine = roots[root, 0], roots[root, 1]
                    total = total + (a + b)
                    even = even + weigh(a + b, cosine, cosine)
                    odd = odd + weigh(times_i(a - b), sine, sine)
                high = radix - low
                store(target, write + low * step, _rotate(even + odd, roots[low * start, 0], roots[low * start, 1]))
                store(target, write + high * step, _rotate(even - odd, roots[high * start, 0], roots[high * start, 1]))
                if low == 1:
                    store(target, write, total)


@inner
def complex_transform(data: Array, spare: Array, roots: Array) -> bool:
    """Of half the size. The passes go to and fro between the two arrays. Returns whether they ended in `spare`."""
    source, target = data, spare
    in_spare = False
    length = len(roots) // 2
    done = 1
    while done < length:
        remaining = length // done
        radix = 2
        while remaining % radix != 0:
            radix += 1
        if remaining % 4 == 0:
            radix = 4
        if radix == 2:  # a radix that is written out lets the compiler unroll the pass
            _even_pass(source, target, roots, 2, done)
        elif radix == 4:
            _even_pass(source, target, roots, 4, done)
        elif radix == 3:
            _odd_pass(source, target, roots, 3, done)
        elif radix == 5:
            _odd_pass(source, target, roots, 5, done)
        elif radix == 7:
            _odd_pass(source, target, roots, 7, done)
        else:
            _odd_pass(source, target, roots, radix, done)
        source, target = target, source
        in_spare = not in_spare
        done *= radix
    return in_spare


@inner
def _untangle(source: Array, target: Array, roots: Array, inverse: bool) -> None:
    """From the half-size spectrum to the real signal's. The inverse gives the conjugate of the half-size spectrum."""
    size = len(roots)
    real_scale = 1.0 if inverse else 0.5
    imaginary_scale = -real_scale if inverse else real_scale
    for row in range(0, size // 2 + 1, 2):
        mirrored = 0 if row == 0 and not inverse else size - row
        a = weigh(load(source, row), real_scale, imaginary_scale)
        b = weigh(load(source, mirrored), real_scale, -imaginary_scale)
        even = a + b
        odd = _rotate(a - b, roots[row // 2, 1], -roots[row // 2, 0])
        store(target, row, even + odd)
        store(target, size - row, weigh(even - odd, 1, -1))


@inner
def rfft(data: Array, spare: Array, roots: Array) -> None:
    """As `numpy.fft.rfft`, but in place. `spare` is like `data`, and is overwritten."""
    in_spare = complex_transform(data, spare, roots)
    _untangle(spare if in_spare else data, data, roots, False)


@inner
def irfft(data: Array, spare: Array, roots: Array) -> None:
    """As `numpy.fft.irfft` times the size. Conjugates before and after the forward transform make it an inverse."""
    _untangle(data, data, roots, True)
    in_spare = complex_transform(data, spare, roots)
    conjugate = spare if in_spare else data
    for row in range(0, len(roots), 2):
        store(data, row, weigh(load(conjugate, row), 1, -1))
