"""`python -m aadstream` is the `aadstream` command."""

from aadstream.cli.main import main

if __name__ == "__main__":
    main()
