import sys

from sgp_dolfinx.cli.entry import main

sys.exit(main())
