"""The defragmentation environment, against Gymnasium's checker and against ordinary runs."""

import copy
import pickle

import gymnasium
import pytest
from gymnasium.utils.env_checker import check_env

import lambdaplane
from lambdaplane.gym import as_consolidator

CASE = {"network.slots": 12, "traffic.load": 40, "traffic.warmup": 0, "traffic.demands": 65}
CASE |= {"signalling.hello": 0, "link_state.mode": "change"}
REACTIVE = {"consolidation.trigger": "blocking", "consolidation.retry_blocked": True}
PROTECTED = {"traffic.protection": "shared", "consolidation.move_limit": 1, "consolidation.scope": "recent"}
TIMED = {"consolidation.trigger": "interval", "consolidation.interval": 4, "consolidation.max_moves": 2}


def make(settings=CASE, **arguments):
    return gymnasium.make("lambdaplane/Defragmentation-v0", settings=settings, **arguments)


def newest(observation, mask):
    """Takes the last move on offer, and stops after three."""
    return mask[:-1].sum() - 1 if observation[4] < 0.2 else len(mask) - 1


def episode(env, agent):
    (observation, info), rewards, moved, truncated = env.reset(seed=1), [], [], False
    while not truncated:
        action = agent(observation, env.unwrapped.action_masks())
        moved += info["offers"][action : action + 1]
        observation, reward, _, truncated, info = env.step(action)
        assert observation in env.observation_space
        rewards.append(reward)
    return rewards, moved, info["blocking"]


@pytest.mark.parametrize(
    ("transport", "more"),
    [("ideal", {}), ("sim", {}), ("ideal", REACTIVE), ("ideal", PROTECTED), ("ideal", TIMED)],
)
def test_an_agent_moves_in_a_run_what_it_moved_in_the_environment(transport, more):
    env = make(CASE | more)
    _, moved, blocking = episode(env, newest)
    as_consolidator("newest", newest, env)
    settings = CASE | more | {"consolidation.solver": "newest"}
    results = lambdaplane.run("defragmentation", transport=transport, settings=settings)
    last_arrival = results.table("demands").time.max()
    plans = [*results.plans][: int(last_arrival // 4) if more is TIMED else None]
    assert moved and moved == [step.lightpath for plan in plans for step in plan.steps]
    assert blocking == pytest.approx(results.summary.demands.blocking) and blocking > 0
    assert not any(plan.figures.interruptions or plan.reordered for plan in plans)


def test_it_passes_the_checker_and_always_stopping_is_a_run_without_consolidation():
    settings = CASE | {"traffic.warmup": 20}
    check_env(make(settings).unwrapped)
    _, moved, blocking = episode(make(settings), lambda observation, mask: 10)
    never = settings | {"consolidation.trigger": "never"}
    results = lambdaplane.run("defragmentation", transport="ideal", settings=never)
    assert not moved and blocking == pytest.approx(results.summary.demands.blocking)


def test_the_reward_charges_for_blocking_and_for_moves():
    def own(move, served, blocked):
        return -len(blocked) - 0.02 * (move is not None)

    rewards, moved, blocking = episode(make(), newest)
    assert rewards == episode(make(reward=own), newest)[0]
    assert 0 < -sum(rewards) - 0.02 * len(moved) <= 65 * blocking + 1e-9


def test_an_own_observation_sees_the_offers():
    env = make(candidates=3, observation=lambda allocation, settings, offers: [len(offers), settings.time])
    observation, info = env.reset(seed=1)
    assert observation[0] == len(info["offers"]) == env.unwrapped.action_masks()[:3].sum() > 0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_the_middle_of_a_consolidation_goes_on_alike(clone):
    env = make(CASE | REACTIVE)
    env.reset(seed=1)
    other = clone(env)
    ours, theirs = (
        [(it[0].tolist(), *it[1:]) for it in map(each.step, [0, 0, 10, 0])] for each in (env, other)
    )
    assert ours == theirs


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"transport": "sim"}, "'ideal'"),
        ({"candidates": 0}, "candidates"),
        ({"settings": {"consolidation.trigger": "never"}}, "trigger"),
    ],
)
def test_what_cannot_work_is_refused(arguments, words):
    with pytest.raises(lambdaplane.InputError, match=words):
        make(**arguments)
