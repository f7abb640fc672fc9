"""Recorded files, one reader for each format behind one lazy interface."""

from rtripple.recordings.array import ArrayRecording
from rtripple.recordings.base import Marker, Recording, Segment
from rtripple.recordings.opening import open_recording

__all__ = ["ArrayRecording", "Marker", "Recording", "Segment", "open_recording"]
