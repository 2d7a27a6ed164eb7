"""Causal EEG stages: pure NumPy and SciPy, with no threads, clocks, files or sockets."""
