"""`python -m dasksir`."""

import sys

from dasksir.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
