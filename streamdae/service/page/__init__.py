"""The live page and the reports. Python decides what is said; the scripts in static/ draw it."""
