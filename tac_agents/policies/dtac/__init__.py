"""D-TAC: `policy` is Algorithm 2, and `belief` the state that it works on."""
