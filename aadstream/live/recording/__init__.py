"""What a live session writes and shows."""
