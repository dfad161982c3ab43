"""`python -m allocspec`."""

from allocspec.cli import main

if __name__ == "__main__":
    main()
