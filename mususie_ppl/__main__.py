"""`python -m mususie_ppl` is the `mususie` command."""

from mususie_ppl.cli import main

if __name__ == "__main__":
    main()
