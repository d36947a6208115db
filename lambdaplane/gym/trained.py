"""A trained agent as a policy or a consolidator."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium

from lambdaplane.algorithms.choices import Choice
from lambdaplane.algorithms.request import Policy, Request
from lambdaplane.algorithms.settings import Settings
from lambdaplane.errors import InputError
from lambdaplane.gym.defragmentation import DefragmentationEnv
from lambdaplane.gym.provisioning import ProvisioningEnv
from lambdaplane.gym.rounds import Round
from lambdaplane.gym.wrapped import WrappedAgent
from lambdaplane.network.state import Lightpath, State
from lambdaplane.plugins.registry import consolidator, policy


def as_policy(name: str, agent: Any, env: gymnasium.Env[Any, Any]) -> Policy:
    """Register an agent that was trained on `env` as a value of `provisioning.policy`.

    `agent` has Stable-Baselines3's `predict`, or is a function from an observation and a mask to an action.
    The wrappers of `env` are applied.
    If its choice is refused, it is asked again with that action masked out.
    """
    if not isinstance(inner := getattr(env, "unwrapped", None), ProvisioningEnv):
        raise InputError("as_policy needs what gymnasium.make('lambdaplane/Provisioning-v0') returned")
    encoding, act = inner.encoding, WrappedAgent(agent, env)

    def trained(request: Request) -> Iterator[Choice]:
        observation, mask = encoding.encode(request)
        while True:
            action = act(observation, mask)
            choice = encoding.choice(request, action)
            if choice is None or not mask[action]:
                return
            yield choice
            mask[action] = False

    return policy(name)(trained)


def as_consolidator(
    name: str, agent: Any, env: gymnasium.Env[Any, Any]
) -> Callable[[State, Settings], list[Lightpath]]:
    """Register an agent that was trained on `env` as a value of `consolidation.solver`.

    `agent` and the wrappers are as for `as_policy`. Its moves are carried out in the order that it chose.
    """
    if not isinstance(inner := getattr(env, "unwrapped", None), DefragmentationEnv):
        raise InputError(
            "as_consolidator needs what gymnasium.make('lambdaplane/Defragmentation-v0') returned"
        )
    encoding, act = inner.encoding, WrappedAgent(agent, env)

    def trained(state: State, settings: Settings) -> list[Lightpath]:
        choices = Round(state, settings, encoding)
        while choices.offers and choices.take(act(*choices.encode())):
            pass
        return choices.allocation.moves

    return consolidator(name)(trained)
