"""Fits the learned detector: to simulated channels for the shipped model, or to a patient's own."""
