"""Internal. Profiles a file and drafts a config for it."""

from pdspark.register.profile.draft import draft_config

__all__ = ["draft_config"]
