from repstream.cli.main import run

raise SystemExit(run())
