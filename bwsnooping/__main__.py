"""`python -m bwsnooping`"""

from bwsnooping.cli import main

if __name__ == "__main__":
    main(prog_name="bwsnooping")
