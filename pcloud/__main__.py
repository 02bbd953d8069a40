"""``python -m pcloud``."""

import sys

from pcloud.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
