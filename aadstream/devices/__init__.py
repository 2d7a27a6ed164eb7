"""LSL and sound cards."""
