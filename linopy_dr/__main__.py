"""`python -m linopy_dr` is the `drmodel` command."""

from linopy_dr.cli import main

if __name__ == "__main__":
    main()
