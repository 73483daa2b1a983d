from m5c.cli import main

raise SystemExit(main())
