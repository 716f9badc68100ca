"""Regenerate the shipped `snoopingcvs`: python data/make_snoopingcvs.py [OUTPUT.npz]."""

import argparse
from pathlib import Path

from bwsnooping.rcompat import table
from bwsnooping.rcompat.gaussian import simulate_designs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=table.FILE)
    output = parser.parse_args().output
    if not output.parent.is_dir():
        parser.error(f"there is no folder {output.parent}")
    table.save(output, *simulate_designs(table.DRAWS, table.LENGTH, table.GRID))
    print(f"Wrote {output} ({output.stat().st_size / 1000:.0f} kB)")


if __name__ == "__main__":
    main()
