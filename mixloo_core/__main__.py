"""`python -m mixloo_core` is the `mixloo` command."""

from mixloo_core.cli import main

if __name__ == "__main__":
    main()
