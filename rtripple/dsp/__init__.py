"""Signal conditioning: montage, decimation, mains removal and filter design."""
