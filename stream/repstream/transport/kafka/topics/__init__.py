"""These modules name repstream's own topics, and read and write what each holds."""
