"""Which detections become triggers."""
