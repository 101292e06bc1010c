"""`python -m dgrf`."""

from dgrf.cli import main

if __name__ == "__main__":
    main()
