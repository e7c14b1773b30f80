"""`python -m sgfem` is the `sgfem` command."""

import sys

from sgfem.cli import main

if __name__ == "__main__":  # worker processes import this module again
    sys.exit(main())
