"""The sockets that carry the messages.

`sockets` sets ZeroMQ up with `addresses`, `keys` and `batching`. On those stand a process's
`world_link` and its `peer_links`. Every frame passes the `meter`. `hoarding` guards what no gate
can see, and `warnings` say why something was dropped.
"""
