"""Text and tables as people save them, audio files, and safe writing."""
