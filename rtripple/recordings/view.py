"""A recording that is made from another as it is read."""

from dataclasses import fields

from rtripple.recordings.base import Recording


class RecordingView(Recording):
    """Another recording's description, for a subclass that changes how it is read."""

    def __init__(self, source: Recording) -> None:
        super().__init__(**{field.name: getattr(source, field.name) for field in fields(Recording)})
        self.source = source
