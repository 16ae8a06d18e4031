"""`python -m urbanlas`."""

from urbanlas.cli.main import main

if __name__ == "__main__":
    main()
