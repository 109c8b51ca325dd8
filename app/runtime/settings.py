"""Settings, from `SMILECAL_*` environment variables or the command line."""

from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.runtime.cores import usable_cores


class Settings(BaseSettings):
    """How a server or a cluster's worker runs. docs/operations.md gives the meaning of each."""

    model_config = SettingsConfigDict(env_prefix="SMILECAL_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    root_path: str = Field(default="", pattern=r"^(/[\w~-][\w.~-]*)*/?$")
    workers: int = Field(default_factory=usable_cores, ge=1)
    scheduler: str | None = None
    max_body_bytes: int = Field(default=32 * 2**20, ge=1)
    max_batch_bytes: int = Field(default=4 * 2**30, ge=1)
    max_reply_bytes: int | None = Field(default=None, ge=1)
    max_worker_bytes: int = Field(default=2 * 2**30, ge=2**24)
    max_queue: int = Field(default=256, ge=1)
    time_limit: float = Field(default=300.0, gt=0.0, le=1e6)
    header_time_limit: float = Field(default=10.0, gt=0.0, le=1e6)
    api_keys: Annotated[list[SecretStr], NoDecode] = []
    cors_origins: Annotated[list[str], NoDecode] = []
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @property
    def reply_bytes_per_caller(self) -> int:
        """By default there is room for a reply of the largest kind from each line of a batch."""
        return self.max_reply_bytes or (self.workers + 1) * 2**28

    @field_validator("root_path")
    @classmethod
    def _without_last_slash(cls, value: str) -> str:
        return value.rstrip("/")

    @field_validator("api_keys", "cors_origins", mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        items = [item.strip() for item in value.split(",") if item.strip()]
        if not items:  # or a slip in the keys would leave the service open
            raise ValueError("give a list separated by commas, or leave it unset")
        return items
