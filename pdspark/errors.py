"""The one exception that users see."""


class PdsparkError(Exception):
    """A problem that the user can cure. The message names the cause and the cure."""
