"""Compares random stylesheets with libxslt: `python -m tests.differential.stylesheets [--sheets N]`.

Each runs on a few random documents, most of which are cut before every start tag that the sheet allows. The
bytes and messages must be libxslt's, whether the sheet ran on the machine, in batches or on the tree.
"""

import argparse
import sys
from collections import Counter

from tests.stylesheets.comparison import compare


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sheets", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    options, tally = parser.parse_args(), Counter()
    for seed in range(options.seed, options.seed + options.sheets):
        try:
            tally += compare(seed)
        except AssertionError as difference:
            print(difference)
            return 1
    print("\n".join(f"{number:>9,}  documents, {way}" for way, number in sorted(tally.items())))
    return 0


if __name__ == "__main__":
    sys.exit(main())
