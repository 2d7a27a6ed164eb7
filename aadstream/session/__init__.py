"""One loop, for replay and live."""
