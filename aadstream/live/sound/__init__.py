"""The processes that make the sound, and the loop's handle on them."""
