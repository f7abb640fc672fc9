"""Offline signal processing: spans of time, filters, wavelets, readers and surrogates."""
