"""Settings of the seizure guard."""

from rtripple.config.section import Names, Section


class GuardConfig(Section):
    """Where the seizure guard looks hardest. Contacts are given by name or pattern (`LH*`)."""

    stimulated: Names = ()
    """The contacts that get the current. Their shafts are watched as keenly as the trigger's."""
    onset_zone: Names = ()
    """Contacts at which the patient's seizures begin. They are watched as keenly."""
    task_driven: Names = ()
    """Contacts that the task drives. A sign there counts only if it is long, or spreads."""
    ignore: Names = ()
    """Contacts that start out left out: they neither hold nor trigger until they are taken back."""
    scalp: bool = False
    """Let scalp electrodes hold triggers too."""
