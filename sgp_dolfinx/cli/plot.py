from argparse import Namespace

import sgp_dolfinx as sgp
from sgp_dolfinx.plotting import save


def main(args: Namespace) -> int:
    results = {str(folder): sgp.load_result(folder, fields=False) for folder in args.runs}
    save(sgp.plot_curves(results, x=args.x, y=args.y), args.out)
    print(f"wrote {args.out}")
    return 0
