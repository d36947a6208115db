"""What a policy answers with."""

from collections.abc import Sequence

from msgspec import Struct

from lambdaplane.network.routes import Option, Route


class Choice(Struct, frozen=True, gc=False):
    """A way to serve a demand: an option, and whatever else the policy wants to fix.

    A wavelength that is None is left to `provisioning.assignment`. A modulation that is None is the one that
    needs the fewest slots. With no `backup`, the option's backups are tried in turn.
    """

    option: Option  # One of `request.options`, or what `request.option` returns.
    wavelength: int | None = None  # The working leg's wavelength, or its first slot.
    backup: Route | None = None  # The only backup route to try.
    backup_wavelength: int | None = None  # The backup's wavelength, or its first slot.
    modulation: str | None = None  # The working leg's modulation.
    backup_modulation: str | None = None  # The backup's modulation.

    @property
    def backups(self) -> Sequence[Route]:
        """The backup routes to try, in order."""
        return self.option.backups if self.backup is None else (self.backup,)

    @property
    def any_working_block(self) -> bool:
        """Whether it takes whatever block the working route has room for."""
        return self.wavelength is None and self.modulation is None

    @property
    def any_backup_block(self) -> bool:
        """Whether it takes whatever block a backup route has room for."""
        return self.backup_wavelength is None and self.backup_modulation is None


class Probe(Struct):
    """Asks what an option's backups would cost. The answer is there when the policy goes on."""

    option: Option
    #: For each backup that is feasible, its rank and the new channels that it would need.
    offers: Sequence[tuple[int, int]] = ()
