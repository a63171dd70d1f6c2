"""`python -m revmax` is the `revmax` command."""

from revmax.cli import main

if __name__ == "__main__":
    main()
