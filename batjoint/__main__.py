"""`python -m batjoint` is the `batjoint` command."""

from batjoint.cli import main

if __name__ == "__main__":
    main()
