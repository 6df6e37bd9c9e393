"""A module for each command. The heavy work is in others, so that `--help` is quick."""
