"""Training with Stable-Baselines3 in subprocesses, and the examples of the manual."""

import re
from functools import partial
from pathlib import Path

import gymnasium
import pytest

import lambdaplane
from lambdaplane.gym import as_consolidator, as_policy

CASE = {"network.slots": 16, "traffic.load": 40, "traffic.warmup": 0, "traffic.demands": 105}
CASE |= {"signalling.hello": 0, "link_state.mode": "change"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "register", "key", "more"),
    [
        ("Provisioning-v0", as_policy, "provisioning.policy", {"consolidation.trigger": "never"}),
        ("Defragmentation-v0", as_consolidator, "consolidation.solver", {}),
    ],
)
def test_maskable_ppo_trains_in_subprocesses_and_its_model_runs(name, register, key, more):
    import torch
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.vec_env import SubprocVecEnv

    torch.set_num_threads(1)
    make = partial(
        gymnasium.make,
        f"lambdaplane.gym:lambdaplane/{name}",
        scenario="defragmentation",
        settings=CASE | more,
    )
    workers = SubprocVecEnv([make, make])
    try:
        model = MaskablePPO("MlpPolicy", workers, n_steps=256, batch_size=256, n_epochs=4, seed=0)
        untrained = model.policy.parameters_to_vector()
        model.learn(3072)
        masks = workers.get_attr("action_masks")  # This sends each environment here, in mid-episode.
        assert all(mask()[-1] for mask in masks)
    finally:
        workers.close()
    assert (model.policy.parameters_to_vector() != untrained).any()

    env = make()
    (observation, info), truncated = env.reset(seed=1), False
    while not truncated:
        action, _ = model.predict(observation, action_masks=env.unwrapped.action_masks(), deterministic=True)
        observation, _, _, truncated, info = env.step(action)
    register("ppo", model, env)
    for transport in "ideal", "sim":
        results = lambdaplane.run("defragmentation", transport=transport, settings=CASE | more | {key: "ppo"})
        assert results.summary.demands.blocking == pytest.approx(info["blocking"])


@pytest.mark.system
def test_the_manual_runs():
    page = (Path(__file__).parents[2] / "docs/learning.md").read_text()
    exec("\n".join(re.findall(r"```py\n(.*?)```", page, re.DOTALL)), names := {})
    env = gymnasium.make(
        "lambdaplane/Provisioning-v0",
        scenario="deeprmsa",
        settings=names["short"],
        observation=names["spectrum"],
        reward=names["bandwidth"],
    )
    env.reset(seed=1)
    _, reward, _, _, info = env.step(0)
    assert reward == info["demand"].gbps
