"""One module per group of commands. Each imports its heavy parts inside the command, so `--help` stays quick."""
