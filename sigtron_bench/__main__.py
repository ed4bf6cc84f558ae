"""`python -m sigtron_bench`."""

from sigtron_bench.cli import main

if __name__ == "__main__":
    main(prog_name="sigtron-bench")
