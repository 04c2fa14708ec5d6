"""The seeded fault simulation.

- `network`: A seeded network that drops, repeats, delays and reorders what peers send each other.
- `plan`: What goes wrong in a simulated run, and a way to draw that from a seed.
- `team`: A simulated team whose links fail, and whose agents crash, stall and come back.
"""
