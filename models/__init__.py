"""Every scheme behind one engine; features, training, calibration, bundles and network settings."""
