from repstream.cli.main import main

raise SystemExit(main())
