"""EEG files, XDF and data sets, with their channels, events and labels."""
