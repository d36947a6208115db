"""A trained agent with the wrappers of its environment, so that it decides in a run as it did there."""

import inspect
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import gymnasium
from gymnasium import ActionWrapper, ObservationWrapper, RewardWrapper, Wrapper, wrappers
from gymnasium.utils.env_checker import data_equivalence

from lambdaplane.errors import InputError
from lambdaplane.gym.encoding import Mask, Observation
from lambdaplane.gym.episodes import ScenarioEnv

Env = gymnasium.Env[Any, Any]

#: The wrappers of Gymnasium and Stable-Baselines3 that change neither observations nor actions.
_PASSIVE = {
    "Autoreset",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "TimeLimit",
}
_TRIAL_STEPS = 64
_LIBRARIES = ("gymnasium.", "stable_baselines3.")


class _Outline(gymnasium.Env[Any, Any]):
    """All of an environment that exists in a run: its spaces and the mask."""

    def __init__(self, env: Env, mask: Mask) -> None:
        self.observation_space, self.action_space, self.mask = env.observation_space, env.action_space, mask

    def action_masks(self) -> Mask:
        return self.mask.copy()


class WrappedAgent:
    """A function from the bare environment's observation and mask to its action."""

    def __init__(self, agent: Any, env: Env) -> None:
        bare = env.unwrapped
        assert isinstance(bare, ScenarioEnv)
        self._act = _actor(agent)
        observation, mask = bare.example()
        self._outline = _Outline(bare, mask)
        self._layers: list[Env] = [self._outline]  # The innermost first.
        copies: dict[int, Any] = {id(bare): self._outline}
        for wrapper in _wrappers_of(env):
            if _is_passive(wrapper):
                copies[id(wrapper)] = self._layers[-1]
                continue
            try:
                layer = _frozen_copy(wrapper, copies)
                observation = _tried(layer, observation)
            except Exception as error:
                raise InputError(
                    f"the wrapper {type(wrapper).__name__} cannot be applied in a run: {error}. Give the "
                    "environment observation= in its place or, if it changes neither observations nor "
                    "actions, pass the environment without it"
                ) from None
            self._layers.append(layer)

    def __call__(self, observation: Observation, mask: Mask) -> int:
        self._outline.mask, observation = mask, deepcopy(observation)
        for layer in self._layers:
            if isinstance(layer, ObservationWrapper):
                observation = layer.observation(observation)
        action = self._act(observation, self._layers[-1].get_wrapper_attr("action_masks")())
        for layer in reversed(self._layers):
            if isinstance(layer, ActionWrapper):
                action = layer.action(action)
        return int(action)


def _wrappers_of(env: Env) -> list[Env]:
    return [*_wrappers_of(env.env), env] if isinstance(env, Wrapper) else []


def _steps_like(wrapper: Env, *kinds: Any) -> bool:
    own = type(wrapper)
    return any(own.step is kind.step and own.reset is kind.reset for kind in kinds)


def _is_passive(wrapper: Env) -> bool:
    kind = type(wrapper)
    if hasattr(kind, "action_masks"):
        return False
    listed = kind.__name__ in _PASSIVE and kind.__module__.startswith(_LIBRARIES)
    if listed or _steps_like(wrapper, RewardWrapper):
        return True
    return not _steps_like(wrapper, Wrapper, ObservationWrapper, ActionWrapper) and _passes_through(wrapper)


def _passes_through(wrapper: Env) -> bool:
    """Whether a copy of a wrapper with its own step() shows what a copy of its environment shows."""
    try:
        pair = deepcopy(wrapper), deepcopy(wrapper.get_wrapper_attr("env"))
        (space := deepcopy(wrapper.action_space)).seed(0)
        seen: list[Any] = [env.reset(seed=0) for env in pair]
        for _ in range(_TRIAL_STEPS):
            if not data_equivalence(seen[0][0], seen[1][0], exact=True):
                return False
            if any(seen[0][2:4]):  # The episode is over.
                break
            action = space.sample()
            seen = [env.step(action) for env in pair]
    except Exception:  # It is then refused, with the cure.
        return False
    return True


def _frozen_copy(wrapper: Env, copies: dict[int, Any]) -> Env:
    if not _steps_like(wrapper, Wrapper, ObservationWrapper, ActionWrapper, RewardWrapper):
        raise ValueError("it has its own step() or reset(), and a run calls neither")
    layer = deepcopy(wrapper, copies)
    if isinstance(layer, wrappers.NormalizeObservation):
        layer.update_running_mean = False
    return layer


def _tried(layer: Env, observation: Observation) -> Observation:
    """What a wrapper makes of an observation. Raise if it needs more than a run has."""
    try:
        layer.get_wrapper_attr("action_masks")()
        if isinstance(layer, ActionWrapper):
            (space := deepcopy(layer.action_space)).seed(0)
            _repeatable(layer.action, space.sample())
        if isinstance(layer, ObservationWrapper):
            return _repeatable(layer.observation, observation)
    except AttributeError as error:
        raise ValueError(f"it reads {error.name or error!r}, which only an environment has") from None
    return observation


def _repeatable(function: Callable[[Any], Any], value: Any) -> Any:
    first, *others = (deepcopy(function(deepcopy(value))) for _ in range(8))
    if not all(data_equivalence(first, other, exact=True) for other in others):
        raise ValueError("it has a memory or is random")
    return first


def _actor(agent: Any) -> Callable[[Observation, Mask], Any]:
    scaling = agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None
    if scaling is not None and scaling.norm_obs:
        raise InputError(
            "the wrapper VecNormalize cannot be applied in a run; use gymnasium.wrappers.NormalizeObservation"
        )
    if hasattr(getattr(agent, "policy", None), "predict"):
        agent = agent.policy  # The network alone, without the buffers of its training.
    if not hasattr(agent, "predict"):
        if not callable(agent):
            raise InputError("an agent has a method predict, or is a function of an observation and a mask")
        return agent  # type: ignore[no-any-return]
    if "action_masks" in inspect.signature(agent.predict).parameters:
        return lambda observation, mask: agent.predict(observation, action_masks=mask, deterministic=True)[0]
    return lambda observation, mask: agent.predict(observation, deterministic=True)[0]
