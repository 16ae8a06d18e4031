"""Compiled array routines that several topics share."""
