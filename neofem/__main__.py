"""`python -m neofem`: the same as the `neofem` command."""

import sys

from neofem.cli import main

if __name__ == "__main__":
    sys.exit(main())
