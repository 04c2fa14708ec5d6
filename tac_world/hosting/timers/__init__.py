"""The world of a team whose agents keep their own time: it gives the start, and records."""
