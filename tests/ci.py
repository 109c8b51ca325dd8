"""Whether this is CI's run, which is longer and stricter than a developer's."""

import os

IN_CI = os.environ.get("CI", "").lower() in ("true", "1")
