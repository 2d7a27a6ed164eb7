"""Protocols of cued trials."""
