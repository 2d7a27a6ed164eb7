"""`evaluate`: decoders x subjects x folds x seeds x window lengths."""
