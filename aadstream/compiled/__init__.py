"""The inner loops of the stages, compiled by numba. Replay and live share them.

A process that wakes every few milliseconds finds the processor's caches cold, and one call of NumPy's FFT then costs
as much as all the arithmetic of an audio block. So each stage makes one call into this folder. No index is checked
here: the stage that owns the arrays gives them their shapes.

A stage keeps those arrays in a named tuple, but passes it as a plain tuple, and the loop names the fields again. That
is because numba checks the names at every call from Python, which would make the audio callback a tenth dearer.
"""
