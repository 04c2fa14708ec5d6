"""What travels between processes.

- `decoding`: Turns a frame of bytes back into a message of any kind.
- `filters`: Who may send which kind of message to whom, and how large it can be in this run.
- `frames`: Turns a message into a frame of bytes, and says what that frame costs on the wire.
- `messages`: The declaration of every message.
- `outcomes`: An agent's own outcomes, as the whole numbers that a `Turn` carries.
- `signing`: Signatures, for a team with a key for each member.
- `topics`: Who listens to whom, and the two bytes by which a subscriber picks its frames.
- `transport`: The sockets that carry the messages.
"""
