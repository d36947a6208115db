"""A trained agent as a policy."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium

from lambdaplane.algorithms.choices import Choice
from lambdaplane.algorithms.request import Policy, Request
from lambdaplane.errors import InputError
from lambdaplane.gym.encoding import Mask, Observation
from lambdaplane.gym.environment import ProvisioningEnv
from lambdaplane.plugins.registry import policy


def as_policy(name: str, agent: Any, env: gymnasium.Env[Any, Any]) -> Policy:
    """Register an agent that was trained on `env` as a value of `provisioning.policy`.

    `agent` has Stable-Baselines3's `predict`, or is a function from an observation and a mask to an action.
    If its choice is refused, it is asked again with that action masked out.
    """
    if not isinstance(inner := getattr(env, "unwrapped", None), ProvisioningEnv):
        raise InputError("as_policy needs the environment that gymnasium.make returned")
    encoding, act = inner.encoding, _actor(agent)

    def trained(request: Request) -> Iterator[Choice]:
        observation, mask = encoding.encode(request)
        while True:
            action = int(act(observation, mask.copy()))
            choice = encoding.choice(request, action)
            if choice is None or not mask[action]:
                return
            yield choice
            mask[action] = False

    return policy(name)(trained)


def _actor(agent: Any) -> Callable[[Observation, Mask], Any]:
    if hasattr(getattr(agent, "policy", None), "predict"):
        agent = agent.policy  # The network alone, without the buffers of its training.
    if not hasattr(agent, "predict"):
        if not callable(agent):
            raise InputError("an agent has a method predict, or is a function of an observation and a mask")
        return agent  # type: ignore[no-any-return]
    if "action_masks" in inspect.signature(agent.predict).parameters:
        return lambda observation, mask: agent.predict(observation, action_masks=mask, deterministic=True)[0]
    return lambda observation, mask: agent.predict(observation, deterministic=True)[0]
