"""Growing tables, hash indexes, lists and packed texts. They know nothing of ratings.

It may import `layout`.
"""
