"""The decoders. Each file has a `fit`, and a line in `registry`."""
