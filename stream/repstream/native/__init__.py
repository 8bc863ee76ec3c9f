"""These modules compile and cache kernels, and run them on several cores."""
