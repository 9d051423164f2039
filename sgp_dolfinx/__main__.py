import sys

from sgp_dolfinx.cli import main

sys.exit(main())
