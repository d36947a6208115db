"""The Gymnasium environment, against Gymnasium's checker and against ordinary runs."""

import gymnasium
import pytest
from gymnasium.utils.env_checker import check_env

import lambdaplane
from lambdaplane.gym import as_policy

CASE = {
    "network.wavelengths": 3,
    "traffic.model": "poisson",
    "traffic.load": 50,
    "traffic.protection": "none",
}
CASE |= {"traffic.demands": 80, "traffic.warmup": 20, "consolidation.trigger": "never", "signalling.hello": 0}
CASE |= {"link_state.mode": "change", "provisioning.assignment": "first"}


def make(**arguments):
    return gymnasium.make("lambdaplane/Provisioning-v0", scenario="paper", **{"settings": CASE} | arguments)


def episode(env, agent, seed):
    observation, _ = env.reset(seed=seed)
    rewards, truncated = [], False
    while not truncated:
        observation, reward, terminated, truncated, _ = env.step(
            agent(observation, env.unwrapped.action_masks())
        )
        assert observation in env.observation_space and not terminated
        rewards.append(reward)
    return rewards


def rewards_of(results):
    demands = results.table("demands").query("warmup == 0")
    return [1.0 if outcome == "accepted" else -1.0 for outcome in demands.outcome]


@pytest.mark.parametrize(
    ("transport", "actions"), [("ideal", "route"), ("ideal", "wavelength"), ("sim", "route")]
)
def test_it_passes_the_checker_and_the_first_allowed_action_is_first_fit(transport, actions):
    env = make(transport=transport, actions=actions)
    check_env(env.unwrapped)
    rewards = episode(env, lambda observation, mask: mask.argmax(), seed=5)
    assert rewards == rewards_of(lambdaplane.run(transport="ideal", seed=5, settings=CASE)) and -1 in rewards


def test_the_last_action_rejects():
    env = make()
    env.reset(seed=1)
    assert env.unwrapped.action_masks()[-1]
    _, reward, _, _, info = env.step(env.action_space.n - 1)
    assert (reward, info) == (-1, {"reason": "declined", "blocking": 1.0})


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_an_agent_does_in_a_run_what_it_did_in_the_environment(transport):
    def last_route(observation, mask):
        return mask[:-1].nonzero()[0].max(initial=0)

    settings = CASE | {"traffic.warmup": 0}
    env = make(settings=settings)
    as_policy("last-route", last_route, env)
    ours, usual = (
        rewards_of(lambdaplane.run(transport=transport, settings=settings | {"provisioning.policy": policy}))
        for policy in ("last-route", "first-fit")
    )
    assert ours == episode(env, last_route, seed=1) != usual
