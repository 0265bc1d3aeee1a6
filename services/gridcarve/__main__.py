import sys

from gridcarve.cli.main import main

sys.exit(main())
