"""The pure state machine: messages in, scores out, with no clock, socket or Faust.

It may import `scores` and what that may. Its own parts, from the bottom: `layout`, `rules` and
`keys`; `structures`; `routing`; `storage`; `counting`; `scoring`; `summary`; `shard`; `checkpoint`
and `alerts`; `queries`.
"""
