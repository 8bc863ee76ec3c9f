"""A moderator judges by these: accounts, the evidence on them, rings and cases.

An account's ratings lie on many shards. `engine.queries.accounts` and `engine.queries.activity`
answer for one shard, and the modules here join the answers. docs/moderation.md has the rules.
"""
