"""Delta phase at ripples, phase-amplitude coupling and high-frequency power, over patients."""

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.delta import CommonPhase, common_phase
from rtripple.study.analysis.group.effects import effect_table, mean_of, mean_r
from rtripple.study.analysis.statistics import fdr, fisher_z


def common_delta_phases(delta: DataFrame) -> DataFrame:
    """Test the pooled table `delta` for a phase that all prefer.

    Returns
    -------
    DataFrame
        Two rows for each `region`, `over` "patients" and "channels", with the fields of
        `CommonPhase` and `p_fdr`, which corrects `p` over the regions. A patient's channels share
        their ripples, so those rows have no p-values. Nor has any row a `rayleigh_p`, since even
        phases are not what chance gives. Kuiper's test takes each patient's busiest channel.
    """
    rows = []
    for region, own in delta.groupby("region", sort=False):
        # Channels that share ripples are shuffled apart, which Kuiper's test would notice.
        busiest = own.sort_values("ripples", kind="stable").drop_duplicates("patient", keep="last")
        *_, v, p = _common(np.angle(_vectors(busiest)))
        over_patients = _common(patient_phases(own))._replace(kuiper_v=v, kuiper_p=p)
        over_channels = _common(np.angle(_vectors(own)))._replace(p=np.nan, kuiper_p=np.nan)
        rows += [(region, "patients", *over_patients), (region, "channels", *over_channels)]
    tests = DataFrame(rows, columns=["region", "over", *CommonPhase._fields])
    return tests.assign(rayleigh_p=np.nan, p_fdr=fdr(tests["p"]))


def patient_phases(delta: DataFrame) -> Array:
    """Each patient's mean phase in radians: (patients, the data and then each shuffle)."""
    return np.asarray(np.angle([_vectors(own).sum(axis=0) for _, own in delta.groupby("patient")]))


def _common(phases: Array) -> CommonPhase:
    return common_phase(phases[:, 0], phases[:, 1:])


def _vectors(rows: DataFrame) -> Array:
    """(channels, the data and then each shuffle), as long as the channel has ripples."""
    phases = np.column_stack([np.radians(rows["mean_deg"]), np.stack(rows["shuffled"])])
    return np.asarray(rows["ripples"].to_numpy()[:, None] * np.exp(1j * phases))


def phase_amplitude_effects(coupling: DataFrame) -> DataFrame:
    """Test the coupling beyond its chance, in the pooled table `phase-amplitude` (Chen 2021).

    Returns
    -------
    DataFrame
        A table of `effects` for each `region`, `phase_band` and `amplitude_band`.
    """
    keys = ["region", "phase_band", "amplitude_band"]
    groups = coupling.groupby(keys, sort=False)
    return effect_table(keys, [(key, mean_of(own, "value", "seconds")) for key, own in groups])


def high_frequency_effects(broadband: DataFrame) -> DataFrame:
    """Test the correlations of power with the ripple rate, in the pooled table `broadband`.

    Returns
    -------
    DataFrame
        A table of `effects` for each `region`, choice `of` trials, and `measure`. Only what is
        lost with the ripples' samples is tested, since a change of state alone gives each r.
    """
    rows = broadband.assign(lost=fisher_z(broadband["r"]) - fisher_z(broadband["r_without"]))
    tests = []
    for key, own in rows.groupby(["region", "of"], sort=False):
        tests += [
            ((*key, "r"), mean_r(own, "r", "trials").untested),
            ((*key, "r without the ripples' samples"), mean_r(own, "r_without", "trials").untested),
            ((*key, "their difference, in Fisher's z"), mean_of(own, "lost", "trials")),
        ]
    return effect_table(["region", "of", "measure"], tests)
