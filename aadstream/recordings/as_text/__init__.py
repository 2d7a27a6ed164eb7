"""EEG as the text that the programs for OpenBCI and Muse save."""
