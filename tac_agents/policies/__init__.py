"""The policies. Each is pure: no socket, no clock and no global randomness."""
