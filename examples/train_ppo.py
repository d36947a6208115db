"""Train MaskablePPO to choose routes on NSFNET, and compare it with random choice and first-fit.

pip install 'lambdaplane[gym]' sb3-contrib
python examples/train_ppo.py [STEPS]
"""

import statistics
import sys

import gymnasium
import torch
from sb3_contrib import MaskablePPO

import lambdaplane
import lambdaplane.gym

CASE = {
    "network.topology": "nsfnet",
    "network.wavelengths": 40,
    "network.bidirectional": True,
    "traffic.model": "poisson",
    "traffic.load": 210,
    "traffic.holding": 10,
    "traffic.protection": "none",
    "traffic.warmup": 1000,
    "traffic.demands": 5000,
    "provisioning.metric": "km",
    "consolidation.trigger": "never",
}


@lambdaplane.policy("random-route")
def random_route(request):
    options = [option for option in request.options if request.free(option.working)]
    if options:
        yield lambdaplane.Choice(request.random.choice(options))


def main(steps):
    torch.set_num_threads(1)  # The network is too small to gain from more.
    env = gymnasium.make("lambdaplane/Provisioning-v0", settings=CASE)
    model = MaskablePPO("MlpPolicy", env, gamma=0.95, batch_size=256, n_epochs=5, learning_rate=1e-3, seed=0)
    model.learn(steps)
    lambdaplane.gym.as_policy("ppo", model, env)

    for policy in ("random-route", "first-fit", "least-loaded", "ppo"):
        settings = CASE | {"provisioning.policy": policy}
        runs = (lambdaplane.run(transport="ideal", seed=seed, settings=settings) for seed in range(1, 6))
        shares = [100 * run.summary.demands.blocking for run in runs]
        print(f"{policy:14}{statistics.mean(shares):.2f} % blocked, SD {statistics.stdev(shares):.2f}")

    # The same agent, now at each ingress of a network that signals.
    settings = CASE | {"provisioning.policy": "ppo", "link_state.mode": "change"}
    for transport in ("ideal", "sim"):
        blocking = lambdaplane.run(transport=transport, settings=settings).summary.demands.blocking
        print(f"ppo in {transport:7}{100 * blocking:.2f} % blocked, on seed 1")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200_000)
