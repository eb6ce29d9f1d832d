"""Run the command line as `python -m callweave`."""

from callweave.cli import main

if __name__ == "__main__":
    main()
