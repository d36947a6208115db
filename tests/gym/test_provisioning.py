"""The Gymnasium environment, against Gymnasium's checker and against ordinary runs."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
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
    env = make(render_mode=None)
    env.reset(seed=1)
    assert env.unwrapped.action_masks()[-1]
    _, reward, _, _, info = env.step(env.action_space.n - 1)
    assert (reward, info["reason"], info["blocking"]) == (-1, "declined", 1.0)
    assert (info["demand"].id, info["next_demand"].id) == ("d21", "d22")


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


FLEXIBLE = CASE | {
    "network.grid": "flexible",
    "network.slots": 6,
    "traffic.rate": [25, 100],
    "traffic.warmup": 0,
}


def first_allowed(observation, mask):
    return mask.argmax()


def spectrum(request):
    return {"slots": request.slots, "gbps": request.demand.gbps}


def test_an_own_observation_and_reward_reach_the_agent_in_training_and_in_a_run():
    seen = []

    def agent(observation, mask):
        seen.append((int(observation["slots"].sum()), observation["gbps"][0]))
        return mask.argmax()

    env = make(settings=FLEXIBLE, observation=spectrum, reward=lambda request: request.demand.gbps)
    rewards = episode(env, agent, seed=1)
    as_policy("spectrum", agent, env)
    results = lambdaplane.run(transport="ideal", settings=FLEXIBLE | {"provisioning.policy": "spectrum"})
    assert rewards == [*(results.table("demands").gbps * rewards_of(results))] and min(rewards) < 0
    assert seen[:80] == seen[80:] and seen[0][0] == 0 < seen[1][0]

    env = make(settings=FLEXIBLE, reward=lambda request, lightpath: lightpath.gbps if lightpath else 0)
    assert episode(env, first_allowed, seed=1) == [max(0, reward) for reward in rewards]


@pytest.mark.parametrize(
    ("observation", "words"),
    [
        (lambda request: None, "numbers"),
        (lambda request: [0] * len(request.lightpaths), "shape"),
        (3, "function"),
    ],
)
def test_a_bad_observation_is_named(observation, words):
    with pytest.raises(lambdaplane.InputError, match=words):
        make(observation=observation).reset(seed=1)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("traced", [False, True])
def test_a_copy_goes_on_as_the_original_does_and_leaves_it_alone(clone, traced, tmp_path):
    settings = CASE | {"traffic.protection": "shared", "faults.random_cuts": 2, "faults.repair_time": 0.001}
    if traced:
        rows = [f"{n / 10},Gyor,Pecs,0.7" for n in range(60)]
        (tmp_path / "trace.csv").write_text("\n".join(["time,source,target,holding", *rows]))
        settings |= {"traffic.trace": str(tmp_path / "trace.csv"), "traffic.warmup": 0}

    def rest(env, action):
        return [(it[0].tolist(), *it[1:]) for it in (env.step(action) for _ in range(30))]

    env, untouched = make(settings=settings), make(settings=settings)
    for each in env, untouched:
        each.reset(seed=3)
        rest(each, 0)
    other, twin = clone(env), clone(env)
    assert rest(other, env.action_space.n - 1) != (usual := rest(untouched, 0))
    assert rest(env, 0) == rest(clone(twin), 0) == usual


def test_sim_refuses_to_be_copied_and_warns_without_link_state():
    with pytest.warns(UserWarning, match="'link_state.mode': 'change'"):
        env = make(transport="sim", settings=CASE | {"link_state.mode": "off", "traffic.warmup": 0})
    env.reset(seed=1)
    for clone in copy.deepcopy, pickle.dumps:
        with pytest.raises(lambdaplane.InputError, match="'sim' cannot be copied"):
            clone(env)


class Reversed(gymnasium.ActionWrapper):
    def action(self, action):
        return self.action_space.n - 1 - action

    def action_masks(self):
        return self.env.get_wrapper_attr("action_masks")()[::-1]


def test_an_agent_keeps_its_wrappers_in_a_run():
    def agent(observation, mask):
        return max(mask[1:].nonzero()[0] + 1, key=lambda n: abs(observation[-6 * n + 1]), default=0)

    settings = CASE | {"traffic.warmup": 0}
    env = wrappers.RescaleObservation(make(settings=settings), np.float32(-1), np.float32(1))
    env = wrappers.NormalizeObservation(Reversed(wrappers.RecordEpisodeStatistics(env)))
    episode(env, lambda observation, mask: 1, seed=2)
    as_policy("wrapped", agent, env)
    env.update_running_mean = False
    rewards = episode(env, lambda observation, _: agent(observation, env.env.action_masks()), seed=1)
    results = lambdaplane.run(transport="ideal", settings=settings | {"provisioning.policy": "wrapped"})
    assert rewards == rewards_of(results) and {*rewards} == {1, -1}


class Counting(gymnasium.ObservationWrapper):
    count = 0

    def observation(self, observation):
        self.count += 1
        return observation * self.count


class Prying(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return observation * self.unwrapped.encoding.slots


@pytest.mark.parametrize("wrapper", [Counting, Prying, wrappers.TimeAwareObservation])
def test_a_wrapper_that_a_run_cannot_apply_is_refused_by_name(wrapper):
    with pytest.raises(lambdaplane.InputError, match=f"wrapper {wrapper.__name__} cannot"):
        as_policy("refused", first_allowed, wrapper(wrappers.TimeLimit(make(), 9)))


def test_a_wrapper_whose_own_step_only_shapes_the_reward_is_left_out():
    class Shaped(gymnasium.Wrapper):
        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            return observation, 2 * reward, *rest

    as_policy("shaped", first_allowed, Shaped(make()))
    runs = [
        lambdaplane.run(transport="ideal", settings=CASE | {"provisioning.policy": name}).state
        for name in ("shaped", "first-fit")
    ]
    assert runs[0] == runs[1]
