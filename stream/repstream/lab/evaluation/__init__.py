"""The evaluation measures every scoring method on attacks, honest cases and real ratings."""
