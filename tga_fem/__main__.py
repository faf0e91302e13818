"""``python -m tga_fem`` is the tga-fem command."""

import sys

from tga_fem.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
