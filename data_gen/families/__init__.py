"""The families of waveform cases. Each is a function, named as in the study file, that draws a `Scene`."""
