"""Starts the `netsyn` command. It lies outside that package to catch Ctrl-C while the package is being imported."""


def main() -> int:
    try:
        from netsyn.interface import cli
    except KeyboardInterrupt:
        return 130
    return cli.main()
