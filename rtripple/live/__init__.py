"""The bedside driver of the engine."""
