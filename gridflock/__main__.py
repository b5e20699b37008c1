"""`python -m gridflock` is the `gridflock` command."""

from gridflock.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
