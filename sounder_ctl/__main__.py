import sys

from sounder_ctl.cli.app import main

if __name__ == "__main__":
    sys.exit(main())
