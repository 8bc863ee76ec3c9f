"""The vocabulary: records as they arrive, decoded events and reasons for rejection.

It may import `settings`, `shapes` and `native`.
"""
