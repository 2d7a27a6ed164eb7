"""The layouts and formats in which audiograms come."""
