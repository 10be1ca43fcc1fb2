"""The command line. Each command has a module, which imports what is heavy only when it runs."""


def main() -> None:
    from streamdae.cli.app import app

    app(prog_name="streamdae")
