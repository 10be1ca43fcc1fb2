"""Rows in; scores, suspects and alarm events out. No I/O, clock or thread."""
