"""Opens the store, the models and the runner that the settings choose."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ..store.base import Store
from ..store.sqlite import SqliteStore
from ..streaming.adapted import load_model
from ..streaming.live_models import LiveModels
from ..streaming.runner import Runner
from ..streaming.severity import SeverityModel
from .settings import Settings

if TYPE_CHECKING:
    from ..streaming.remote import RemotePipeline


def open_store(settings: Settings) -> Store:
    if not settings.influx_url:
        return SqliteStore(settings.data_dir)
    from ..store.influx import InfluxStore

    token = settings.influx_token.get_secret_value().strip() if settings.influx_token else ""
    return InfluxStore(settings.influx_url, settings.influx_bucket, token, settings.influx_org)


def base_model(settings: Settings) -> SeverityModel:
    """The model that scores files, and streams until another is promoted."""
    return load_model(settings.model)


def open_models(settings: Settings, store: Store) -> LiveModels:
    """A function from a patient's id to the model that scores them now."""
    return LiveModels(store, base_model(settings), "file" if settings.model else "packaged")


def open_runner(settings: Settings, store: Store, model_for: Callable[[str], SeverityModel]) -> Runner:
    if settings.kafka:
        from .fleet import open_gateway

        return open_gateway(settings, store)
    from ..streaming.embedded import EmbeddedRunner

    runner = EmbeddedRunner(
        settings.data_dir,
        store,
        model_for,
        min_seconds=settings.min_seconds,
        flush_after_s=settings.flush_after_s,
    )
    runner.start()
    return runner


def open_remote(address: str, settings: Settings) -> "RemotePipeline":
    """The workers behind a broker, for the benchmarks."""
    from ..streaming.remote import RemotePipeline
    from .fleet import broker_of

    return RemotePipeline(broker_of(settings, address))
