"""The Fourier transform of `LANES` real signals at once, of any even size.

Even and odd samples are taken as the two parts of a complex signal of half the size, which goes through Stockham's
passes. `data` is `(size + 2, LANES)`: samples, or the real and the imaginary row of each bin in turn.
"""

from typing import Any

import numpy as np

from aadstream.compiled.jit import inner
from aadstream.compiled.lanes import load, store, times_i, weigh, zero
from aadstream.signals import Array


def roots(size: int) -> Array:
    """`(size, 2)`: the real and imaginary parts of the roots of unity, clockwise."""
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64).view(np.float32).reshape(size, 2)


@inner
def _turn(value: Any, cosine: float, sine: float) -> Any:
    return weigh(value, cosine, cosine) + weigh(times_i(value), sine, sine)


@inner
def _even_pass(source: Array, target: Array, unity: Array, radix: int, done: int) -> None:
    """`done` is the product of the radices so far. Offsets are in rows, so twice those of the complex numbers."""
    apart, step = len(unity) // radix, 2 * done
    for start in range(0, apart, step):
        once, twice, thrice = unity[start], unity[2 * start], unity[(radix - 1) * start]
        for read in range(start, start + step, 2):
            a, b, write = load(source, read), load(source, read + apart), read + (radix - 1) * start
            if radix == 2:
                store(target, write, a + b)
                store(target, write + step, _turn(a - b, once[0], once[1]))
            else:
                c, d = load(source, read + 2 * apart), load(source, read + 3 * apart)
                even, odd, across, turned = a + c, b + d, a - c, times_i(b - d)
                store(target, write, even + odd)
                store(target, write + step, _turn(across - turned, once[0], once[1]))
                store(target, write + 2 * step, _turn(even - odd, twice[0], twice[1]))
                store(target, write + 3 * step, _turn(across + turned, thrice[0], thrice[1]))


@inner
def _odd_pass(source: Array, target: Array, unity: Array, radix: int, done: int) -> None:
    """Its outputs come in mirrored pairs."""
    apart, step = len(unity) // radix, 2 * done
    for start in range(0, apart, step):
        for read in range(start, start + step, 2):
            first, write = load(source, read), read + (radix - 1) * start
            for low in range(1, radix // 2 + 1):
                total, even, odd = first, first, zero()
                for term in range(1, radix // 2 + 1):
                    a, b = load(source, read + term * apart), load(source, read + (radix - term) * apart)
                    cosine, sine = unity[low * term % radix * apart, 0], unity[low * term % radix * apart, 1]
                    total, even = total + (a + b), even + weigh(a + b, cosine, cosine)
                    odd = odd + weigh(times_i(a - b), sine, sine)
                high = radix - low
                store(target, write + low * step, _turn(even + odd, unity[low * start, 0], unity[low * start, 1]))
                store(target, write + high * step, _turn(even - odd, unity[high * start, 0], unity[high * start, 1]))
                if low == 1:
                    store(target, write, total)


@inner
def transform(data: Array, spare: Array, unity: Array, inverse: bool) -> None:
    """In place, as `numpy.fft.rfft` does, or as `irfft` times the size. `spare` is like `data`, and is overwritten."""
    size = len(unity)
    source, target, done = data, spare, 1
    for stage in range(2):
        if stage == inverse:
            while done < size // 2:
                left, radix = size // 2 // done, 2
                while left % radix:
                    radix += 1
                if radix == 2:
                    radix = 2 if left % 4 else 4
                    _even_pass(source, target, unity, radix, done)
                elif radix == 3:
                    _odd_pass(source, target, unity, 3, done)
                elif radix == 5:
                    _odd_pass(source, target, unity, 5, done)
                elif radix == 7:
                    _odd_pass(source, target, unity, 7, done)
                else:
                    _odd_pass(source, target, unity, radix, done)
                source, target, done = target, source, done * radix
            continue
        # Between the half-size spectrum and the real one. Conjugates around the passes make them an inverse.
        scale = 1.0 if inverse else 0.5
        for row in range(0, size // 2 + 1, 2):
            a = weigh(load(source, row), scale, -scale if inverse else scale)
            b = weigh(load(source, size - row if row or inverse else 0), scale, scale if inverse else -scale)
            even, odd = a + b, _turn(a - b, unity[row // 2, 1], -unity[row // 2, 0])
            store(data, row, even + odd)
            store(data, size - row, weigh(even - odd, 1, -1))
    if inverse:
        for row in range(0, size, 2):
            store(data, row, weigh(load(source, row), 1, -1))
