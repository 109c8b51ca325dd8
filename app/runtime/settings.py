"""Settings, from `SMILECAL_*` environment variables or the command line."""

from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.runtime.cores import usable_cores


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
