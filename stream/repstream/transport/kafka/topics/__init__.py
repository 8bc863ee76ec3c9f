"""repstream's own topics, and what each holds."""
