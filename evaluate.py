"""`python evaluate.py --help` lists what this takes."""

import sys

from retinazoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
