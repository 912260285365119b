"""`python -m effluct`."""

from effluct._cli import main

if __name__ == "__main__":
    main()
