"""The baseline that a reader of the paper would write: Annex A with its big-K constraint, on CBC.

    python benchmarks/optimiser_big_k.py STATE.json SECONDS

It prints the capacity found, or nothing. The misprints of Annex A are mended (docs/model.md), and the
reliability constraints are left out, which favours it: they do not bind in the benchmark's instances.
"""

import sys
import time
from collections import defaultdict
from itertools import pairwise, product

import pulp

from lambdaplane.network.routes import Router
from lambdaplane.network.topology import Topology
from lambdaplane.results.documents import read_state


def build(state):
    router = Router(Topology.from_links(state.links), 5, 5, "hops")
    model = pulp.LpProblem("big_k", pulp.LpMinimize)
    lit, reserved, activated = defaultdict(list), defaultdict(list), defaultdict(list)
    for x, lightpath in enumerate(state.lightpaths):
        all_omegas = []
        for w, option in enumerate(router.options(lightpath, state.sharing_threshold)):
            omegas, rhos = [], []
            for wavelength in range(state.wavelengths):
                omegas.append(model.add_variable(f"omega_{x}_{w}_{wavelength}", cat="Binary"))
                for fibre in pairwise(option.working.nodes):
                    lit[fibre, wavelength].append(omegas[-1])
            for (p, backup), wavelength in product(enumerate(option.backups), range(state.wavelengths)):
                rhos.append(model.add_variable(f"rho_{x}_{w}_{p}_{wavelength}", cat="Binary"))
                for fibre in pairwise(backup.nodes):
                    reserved[fibre, wavelength].append(rhos[-1])
                    for link in option.working.links:
                        activated[fibre, wavelength, link].append(rhos[-1])
            model += pulp.lpSum(rhos) == pulp.lpSum(omegas)  # Equations 2 and 5.
            all_omegas += omegas
        model += pulp.lpSum(all_omegas) == 1  # Equation 1.
    used = []
    for number, channel in enumerate({**lit, **reserved}):
        alpha, beta = (model.add_variable(f"{name}_{number}", cat="Binary") for name in ("alpha", "beta"))
        model += alpha + beta <= 1  # Equations 3 and 4.
        model += pulp.lpSum(lit[channel]) <= alpha  # Equation 6.
        model += pulp.lpSum(reserved[channel]) <= len(state.lightpaths) * beta  # Equation 7.
        used += [alpha, beta]
    for rhos in activated.values():
        model += pulp.lpSum(rhos) <= 1  # Equation 10.
    model.setObjective(pulp.lpSum(used))
    return model


def main():
    end = time.monotonic() + float(sys.argv[2])
    model = build(read_state(sys.argv[1]))
    model.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=max(1, end - time.monotonic())))
    if model.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
        print(round(pulp.value(model.objective)))


if __name__ == "__main__":
    main()
