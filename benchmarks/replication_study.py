"""The time to make Tables S4 and S5 from the paper's 10,000 draws, on two cores.

python benchmarks/replication_study.py
"""

import tempfile
import time

from bwsnooping.replication import replicate


def main():
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        result = replicate(folder, only=["table-s4", "table-s5"], n_jobs=2)
    seconds = time.perf_counter() - start
    for item, finding in result.findings.items():
        print(f"{item}: {finding}")
    print(f"{seconds:.0f} s")


if __name__ == "__main__":
    main()
