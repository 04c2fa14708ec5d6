"""The test bed around the agents. Its public names are offered by `tac_launch`.

- `counter`: The process that tallies real messages beside the paper's cost models.
- `hosting`: The world's process.
- `pettingzoo_env`: TAC-MAB as a PettingZoo `ParallelEnv`, for training with MARL libraries.
- `problem`: What is to be played: the scenario and the options.
- `results`: What has been played: the journal, and all that is made from it.
- `rounds`: The world's side of the round protocol, as a pure state machine.
"""
