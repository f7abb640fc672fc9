"""The parts from which `rtripple init` writes a study's first files."""
