"""The world's end of every connection.

All messages pass the `hub`, which is bound by `listeners` and gives out `seats`.
`liveness` tells the dead from the slow. Beliefs may pass the `relay`.
"""
