"""`python -m certify`."""

from certify._cli import main

if __name__ == "__main__":
    main()
