import sys
from argparse import Namespace

from mpi4py import MPI

import sgp_dolfinx as sgp


def main(args: Namespace) -> int:
    table = sgp.sweep(args.case, args.out, ranks_per_case=args.ranks_per_case, progress=not args.quiet)
    failed = [error for status, error in zip(table["status"], table["error"], strict=True) if status != "ok"]
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"{len(table['status']) - len(failed)} of {len(table['status'])} cases done; see {args.out / 'results.csv'}"
        )
        if failed:
            print(f"sgp: error: {len(failed)} failed, the first with: {failed[0]}", file=sys.stderr)
    return int(bool(failed))
