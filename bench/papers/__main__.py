"""Rerun the papers' experiments, and print the published values beside the measured ones."""

import argparse
from importlib import import_module

from ..common import MissingDataError

PAPERS = ("informativity", "dct_filtering", "uiqi", "surrogate", "binary", "three_levels")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"{', '.join(PAPERS)} (default: all)")
    chosen = parser.parse_args().papers or PAPERS
    if unknown := [name for name in chosen if name not in PAPERS]:
        parser.error(f"no experiment named {', '.join(unknown)}; choose from {', '.join(PAPERS)}")
    for name in chosen:
        try:
            import_module(f".{name}", __package__).run()
        except MissingDataError as error:
            print(f"Skipped {name}: {error}\n")


if __name__ == "__main__":
    main()
