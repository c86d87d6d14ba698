"""Settings, read from DECONFOUND_* environment variables."""

from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="DECONFOUND_", env_ignore_empty=True)

    database_url: str = "sqlite:///deconfound.db"
