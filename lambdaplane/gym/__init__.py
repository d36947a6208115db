"""Gymnasium environments. Importing this registers `lambdaplane/Provisioning-v0` and `Defragmentation-v0`."""

try:
    import gymnasium
except ImportError:
    raise ImportError("lambdaplane.gym needs Gymnasium: pip install 'lambdaplane[gym]'") from None

from lambdaplane.gym.defragmentation import DefragmentationEnv
from lambdaplane.gym.provisioning import ProvisioningEnv
from lambdaplane.gym.trained import as_consolidator, as_policy

__all__ = ["DefragmentationEnv", "ProvisioningEnv", "as_consolidator", "as_policy"]

gymnasium.register("lambdaplane/Provisioning-v0", entry_point="lambdaplane.gym:ProvisioningEnv")
gymnasium.register("lambdaplane/Defragmentation-v0", entry_point="lambdaplane.gym:DefragmentationEnv")
