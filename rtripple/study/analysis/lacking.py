"""How an analysis says that it has nothing to work on."""


class LackingError(Exception):
    """The data that an analysis needs are not there. The message says which, in one line."""
