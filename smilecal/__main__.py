"""The `smilecal` command, also as `python -m smilecal` for where scripts are not on the path."""

from app.cli.main import cli

__all__ = ["cli"]

if __name__ == "__main__":
    cli(prog_name="smilecal")
