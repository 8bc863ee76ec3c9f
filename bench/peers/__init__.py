"""Other stream processors, on a job that is much lighter than ours."""
