"""The `qkdrate` command: options in, one call, exit status out."""


def main() -> None:
    """The entry point. It imports nothing until Ctrl-C is safe to press."""
    try:
        from qkdrate.cli.process import run_as_process

        run_as_process()
    except KeyboardInterrupt:
        raise SystemExit(130) from None
