"""Settings, from `SMILECAL_*` environment variables or the command line."""

import math
import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def usable_cores() -> int:
    """The cores this process may run on, within its container's CPU quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # no such file, or a quota of "max"
        return cores


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SMILECAL_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    workers: int = Field(default_factory=usable_cores, ge=1)
    scheduler: str | None = None
    max_body_bytes: int = Field(default=32 * 2**20, ge=1)
    max_batch_bytes: int = Field(default=4 * 2**30, ge=1)
    max_queue: int = Field(default=256, ge=1)
    time_limit: float = Field(default=300.0, gt=0.0, le=1e6)
    api_keys: Annotated[list[SecretStr], NoDecode] = []
    cors_origins: Annotated[list[str], NoDecode] = []
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("api_keys", "cors_origins", mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        items = [item.strip() for item in value.split(",") if item.strip()]
        if not items:  # or a slip in the keys would leave the service open
            raise ValueError("give a list separated by commas, or leave it unset")
        return items
