"""The `gmxb` command, and `python -m gmxb`."""

from gmxb.namesakes import put_ours_first

put_ours_first()

from flows.cli import main  # noqa: E402

if __name__ == "__main__":
    main()
