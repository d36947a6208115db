"""A trained agent as a policy."""

from collections.abc import Iterator
from typing import Any

import gymnasium

from lambdaplane.algorithms.choices import Choice
from lambdaplane.algorithms.request import Policy, Request
from lambdaplane.errors import InputError
from lambdaplane.gym.provisioning import ProvisioningEnv
from lambdaplane.gym.wrapped import WrappedAgent
from lambdaplane.plugins.registry import policy


def as_policy(name: str, agent: Any, env: gymnasium.Env[Any, Any]) -> Policy:
    """Register an agent that was trained on `env` as a value of `provisioning.policy`.

    `agent` has Stable-Baselines3's `predict`, or is a function from an observation and a mask to an action.
    The wrappers of `env` are applied.
    If its choice is refused, it is asked again with that action masked out.
    """
    if not isinstance(inner := getattr(env, "unwrapped", None), ProvisioningEnv):
        raise InputError("as_policy needs the environment that gymnasium.make returned")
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
