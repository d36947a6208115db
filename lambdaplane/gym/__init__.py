"""Provisioning as a Gymnasium environment. Importing this registers `lambdaplane/Provisioning-v0`."""

try:
    import gymnasium
except ImportError:
    raise ImportError("lambdaplane.gym needs Gymnasium: pip install 'lambdaplane[gym]'") from None

from lambdaplane.gym.provisioning import ProvisioningEnv
from lambdaplane.gym.trained import as_policy

__all__ = ["ProvisioningEnv", "as_policy"]

gymnasium.register("lambdaplane/Provisioning-v0", entry_point="lambdaplane.gym:ProvisioningEnv")
