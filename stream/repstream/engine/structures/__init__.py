"""These tables, hash indexes, lists and packed texts know nothing of ratings."""
