"""From conditioned signal to detections: baseline, envelope, gates and verdicts."""
