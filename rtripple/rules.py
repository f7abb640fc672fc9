"""All that differs between the releases' rules. A config chooses its rules by number."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How one release behaved. Once it is released, its record never changes."""

    release: str
    # What watches for a seizure: the power of the searched channels alone, one fixed test of
    # every contact, or a test of each contact against its own repertoire.
    guard: Literal["searched", "fixed", "repertoire"]
    may_run_live: bool
    windows_fail_closed: bool  # a task window shuts when a marker may have been lost
    logs_blind_time: bool  # as `blind` events
    warns_when_hindered: bool  # that an armed run cannot trigger
    warns_without_ledger: bool  # that the caps of a live run start afresh
    rejects_broadband: bool  # the learned detector does, unless `gates.broadband` is set
    counts_hopeless: bool  # a large montage does not list the candidates that came nowhere near
    skips_poor_moments: bool  # a large montage judges a candidate less often while it is unlikely
    reference: str  # the offline method that judges a run in hindsight, unless another is named


RULES = {
    1: Rules(
        release="0.1",
        guard="searched",
        may_run_live=False,
        windows_fail_closed=False,
        logs_blind_time=False,
        warns_when_hindered=False,
        warns_without_ledger=False,
        rejects_broadband=False,
        counts_hopeless=False,
        skips_poor_moments=False,
        reference="consensus",
    ),
    2: Rules(
        release="0.2",
        guard="fixed",
        may_run_live=True,
        windows_fail_closed=True,
        logs_blind_time=True,
        warns_when_hindered=True,
        warns_without_ledger=False,
        rejects_broadband=False,
        counts_hopeless=False,
        skips_poor_moments=False,
        reference="consensus",
    ),
    3: Rules(
        release="0.3",
        guard="repertoire",
        may_run_live=True,
        windows_fail_closed=True,
        logs_blind_time=True,
        warns_when_hindered=True,
        warns_without_ledger=True,
        rejects_broadband=True,
        counts_hopeless=True,
        skips_poor_moments=True,
        reference="peak",
    ),
}
NEWEST = max(RULES)

# What the guards before that of repertoires take for these keys of `[trigger]`, if unstated.
SUSTAINED_RATIO = 1.7
SUSTAINED_S = 3.0
SPIKE_RUN_COUNT = 10
SPIKE_RUN_S = 5.0
SPIKE_RUN_RATIO = 250.0
