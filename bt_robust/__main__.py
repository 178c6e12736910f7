"""``python -m bt_robust``: the same as ``bt-robust``."""

from bt_robust.cli import main

if __name__ == "__main__":
    main()
