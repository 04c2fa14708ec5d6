"""The world's end of every connection.

- `admission`: With member keys: the list of members that is in force, and who may take which place.
- `hub`: The world's ROUTER: it seats processes, keeps their roster, and passes on their actions.
- `listeners`: Where the world listens: its ROUTER and, in the relay topology, the relay beside it.
- `liveness`: Who is dead, and who is only slow or busy.
- `relay`: The relay: a thread that passes frames from all publishers to all subscribers, undecoded.
- `seats`: Who has which place in a run.
"""
