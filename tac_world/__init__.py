"""The test bed around the agents. Its public names are offered by `tac_launch`."""
