"""`python train.py --help` lists what this takes."""

import sys

from retinazoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
