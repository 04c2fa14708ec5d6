"""The variants of the part that gets evidence to the peers.

- `allowance`: Bounds what each peer may ask of an agent within one period.
- `broadcasts`: Sharing by syncs: agents broadcast their tables of evidence when a policy says so.
- `exchange`: One agent's part in a sync: speak, hear each speaker, and repair what is missing.
- `gossip`: Sharing by letters: a `Gossip` policy's own bytes, which go to its neighbours only.
- `news`: Decides when an agent speaks, and which counts it sends.
- `orders`: Sharing through a coordinator, as in C-TAC.
- `replica`: One agent's copy of every author's evidence table.
- `routes`: One agent's part in carrying messages across a graph that is not complete.
- `signed_replica`: A replica that holds only the tables that their authors have signed.
- `table`: One author's counts as of one of its broadcasts.
- `timed`: Sharing for agents on their own timers.
- `timed_exchange`: Carries news between agents on their own timers, and fetches what has been lost.
- `timed_gossip`: A `Gossip` policy's letters, between agents on their own timers.
"""
