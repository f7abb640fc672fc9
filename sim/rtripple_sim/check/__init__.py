"""The minute before an experiment: is the signal fit, and which channels show ripples?"""

from rtripple_sim.check.findings import ChannelFindings, Findings
from rtripple_sim.check.inspection import check_recording, check_stream

__all__ = ["ChannelFindings", "Findings", "check_recording", "check_stream"]
