"""Speed beside a peer, measured in the same run. Each module has `run(progress)`, which gives a row per name."""
