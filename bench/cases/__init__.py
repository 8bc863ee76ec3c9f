"""One module a case. Each has `run(rig)`, which yields figures."""
