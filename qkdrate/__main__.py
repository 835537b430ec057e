"""`python -m qkdrate`: the same as the `qkdrate` command."""

from qkdrate.cli import main

if __name__ == "__main__":
    main()
