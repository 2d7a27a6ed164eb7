"""Rooms, heads and a simulated listener."""
