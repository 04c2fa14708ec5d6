"""What travels between processes.

- `decoding`: Turns a frame of bytes back into a message of any kind.
- `filters`: Who may send which kind of message to whom, and how large it can be in this run.
- `frames`: Turns a message into a frame of bytes, and says what that frame costs on the wire.
- `job_meter`: Counts an agent's jobs and their durations, for the metrics.
- `messages`: The declaration of every message.
- `outcomes`: An agent's own outcomes, as the whole numbers that a `Turn` carries.
- `topics`: Who listens to whom, and the two bytes by which a subscriber picks its frames.
- `transport`: The sockets that carry the messages.
"""
