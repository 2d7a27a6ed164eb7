"""Recordings, data sets, tables, LSL, XDF and sound devices."""
