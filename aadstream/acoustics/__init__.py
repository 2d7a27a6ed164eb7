"""Heads, rooms and scenes."""
