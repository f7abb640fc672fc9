"""Recorded files, one reader for each format behind one lazy interface."""
