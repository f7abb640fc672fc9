"""Offline signal processing: spans of time, filters, wavelets, readers and surrogates.

There are two readers, which share `montaged`. `run_signal` gives short pieces from anywhere, for
figures and analyses. `loading` gives whole channels at a paper's own rate, for the methods.
"""
