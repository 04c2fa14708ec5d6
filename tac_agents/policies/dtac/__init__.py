"""D-TAC, the paper's decentralized algorithm.

- `belief`: D-TAC's belief state, and the Virtual Coordinator that plans on it.
- `policy`: D-TAC, the paper's Algorithm 2.
- `view`: What the team's evidence says of each task, and the plan that follows.
"""
