"""The command line of a benchmark that takes only a number of chips."""

import argparse


def seeds_asked(about: str | None) -> range:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--chips", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    return range(options.first_seed, options.first_seed + options.chips)
