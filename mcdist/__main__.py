"""`python -m mcdist` is the `mcdist` command."""

from mcdist.cli import main

if __name__ == "__main__":
    main(prog_name="mcdist")
